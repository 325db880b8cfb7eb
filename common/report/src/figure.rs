//! What is declared about a field beside its type.

/// What a number measures. The field's name ends in it, where it has one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    /// A word, an index or a table; or a number that has the unit of the table that holds it.
    None,
    /// A number of things or occasions. Counts of several members add up.
    Count,
    /// Bytes. They add up too.
    Bytes,
    /// A share, from 0 to 1.
    Ratio,
    /// Seconds.
    Seconds,
    /// Milliseconds.
    Milliseconds,
    /// Microseconds.
    Microseconds,
    /// Mbit/s.
    Mbps,
    /// Decibels.
    Db,
    /// Decibels above a milliwatt.
    Dbm,
    /// Hertz.
    Hertz,
    /// Bit/s/Hz.
    BitsPerHertz,
    /// Metres.
    Metres,
}

impl Unit {
    /// How it is written after a number.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::None | Self::Count | Self::Ratio => "",
            Self::Bytes => "B",
            Self::Seconds => "s",
            Self::Milliseconds => "ms",
            Self::Microseconds => "µs",
            Self::Mbps => "Mbit/s",
            Self::Db => "dB",
            Self::Dbm => "dBm",
            Self::Hertz => "Hz",
            Self::BitsPerHertz => "bit/s/Hz",
            Self::Metres => "m",
        }
    }

    /// Whether the sum of several members' values means anything.
    pub fn adds_up(self) -> bool {
        matches!(self, Self::Count | Self::Bytes)
    }

    /// A value in the base unit that Prometheus expects: seconds, and bit/s.
    pub(crate) fn to_base(self, value: f64) -> f64 {
        match self {
            Self::Milliseconds => value / 1e3,
            Self::Microseconds => value / 1e6,
            Self::Mbps => value * 1e6,
            _ => value,
        }
    }
}

/// The way in which a figure improves. For a flag, true is more than false.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Better {
    /// As a rate does.
    More,
    /// As a latency does.
    Less,
}

/// Whether a metric can fall.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MetricKind {
    /// It never falls.
    Counter,
    /// It may.
    Gauge,
}

/// The metric that the orchestrator serves for a field.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Metric {
    /// Its name, after the prefix of the table that holds the field.
    pub name: &'static str,
    /// Its kind.
    pub kind: MetricKind,
    /// For a table, the label that takes its keys; for a word, the label that takes the word.
    pub label: Option<&'static str>,
}

/// What the keys of a table of names are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Entries {
    /// Mobiles.
    Mobiles,
    /// Base stations' cells.
    BaseStations,
    /// Relays.
    Relays,
    /// The cells of base stations and of relays.
    Cells,
    /// Groups of mobiles.
    MobileGroups,
    /// Flows.
    Flows,
    /// Groups of flows.
    FlowGroups,
    /// Checks.
    Checks,
}

/// How a field stands in its table.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Layout {
    /// Under its name.
    Key,
    /// Its own fields stand in its place.
    Inline,
    /// Under its name for a relay's parent, and not at all for other cells.
    ParentsOnly,
}

/// A field's unit, the way in which it improves, and its metric.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Figure {
    /// What it measures.
    pub unit: Unit,
    /// `None` if a change is neither good nor bad by itself.
    pub better: Option<Better>,
    /// Its metric, unless a node's own process serves one or it has none.
    pub metric: Option<Metric>,
    /// Whether it is the name of a cell.
    pub(crate) names_a_cell: bool,
    pub(crate) entries: Option<Entries>,
    pub(crate) layout: Layout,
}

pub(crate) const PLAIN: Figure = Figure::of(Unit::None);
pub(crate) const COUNT: Figure = Figure::of(Unit::Count);
pub(crate) const BYTES: Figure = Figure::of(Unit::Bytes);
pub(crate) const RATIO: Figure = Figure::of(Unit::Ratio);
pub(crate) const SECONDS: Figure = Figure::of(Unit::Seconds);
pub(crate) const MS: Figure = Figure::of(Unit::Milliseconds);
pub(crate) const US: Figure = Figure::of(Unit::Microseconds);
pub(crate) const MBPS: Figure = Figure::of(Unit::Mbps);
pub(crate) const DB: Figure = Figure::of(Unit::Db);
pub(crate) const DBM: Figure = Figure::of(Unit::Dbm);
pub(crate) const HZ: Figure = Figure::of(Unit::Hertz);
pub(crate) const METRES: Figure = Figure::of(Unit::Metres);
pub(crate) const EFFICIENCY: Figure = Figure::of(Unit::BitsPerHertz).more_is_better();
/// A count of things that should not happen.
pub(crate) const FAULTS: Figure = COUNT.less_is_better();
pub(crate) const CELL_NAME: Figure = Figure { names_a_cell: true, ..PLAIN };
pub(crate) const INLINE: Figure = Figure { layout: Layout::Inline, ..PLAIN };
pub(crate) const PARENTS_ONLY: Figure = Figure { layout: Layout::ParentsOnly, ..PLAIN };

impl Figure {
    const fn of(unit: Unit) -> Self {
        Self { unit, better: None, metric: None, names_a_cell: false, entries: None, layout: Layout::Key }
    }

    pub(crate) const fn each(self, entries: Entries) -> Self {
        Self { entries: Some(entries), ..self }
    }

    pub(crate) const fn more_is_better(self) -> Self {
        Self { better: Some(Better::More), ..self }
    }

    pub(crate) const fn less_is_better(self) -> Self {
        Self { better: Some(Better::Less), ..self }
    }

    pub(crate) const fn counter(self, name: &'static str) -> Self {
        Self { metric: Some(Metric { name, kind: MetricKind::Counter, label: None }), ..self }
    }

    pub(crate) const fn gauge(self, name: &'static str) -> Self {
        Self { metric: Some(Metric { name, kind: MetricKind::Gauge, label: None }), ..self }
    }

    /// A gauge with a series for each key of a table, or for each word.
    pub(crate) const fn gauge_by(self, name: &'static str, label: &'static str) -> Self {
        Self { metric: Some(Metric { name, kind: MetricKind::Gauge, label: Some(label) }), ..self }
    }

    /// Whether only a relay's parent has the field.
    pub fn is_for_parents_only(&self) -> bool {
        self.layout == Layout::ParentsOnly
    }

    /// A number without a unit of its own takes the unit and the direction of the table that holds it.
    pub fn within(self, table: Self) -> Self {
        match self.unit {
            Unit::None => Self { unit: table.unit, better: self.better.or(table.better), ..self },
            _ => self,
        }
    }
}
