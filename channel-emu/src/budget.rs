//! Link budgets with interference, for whoever must explain a network. No node is told them.

use std::collections::BTreeMap;
use std::ops::Range;

use dot16_core::NodeId;
use dot16_core::world::{Emission, LinkOverride, Position, Radio, Role, World};
use dot16_dsp::Sample;

use crate::interferer;
use crate::propagation::{
    LinkBudget, Overridden, ShadowField, Shadows, is_above, loss_db, noise_dbm, power_ratio,
};

/// A mobile's best link, or a relay's link to its parent.
#[derive(Debug, Clone, PartialEq)]
pub struct Reach {
    /// The mobile or the relay.
    pub node: NodeId,
    /// The cell.
    pub cell: NodeId,
    /// The link against thermal noise alone.
    pub link: LinkBudget,
    /// The downlink's SINR, with the interferers and with the other cells fully loaded.
    pub dl_sinr_db: f64,
    /// The strongest of those.
    pub dl_interferer: Option<String>,
    /// The uplink's SINR with the interferers. Other mobiles are left out.
    pub ul_sinr_db: f64,
    /// The strongest of those.
    pub ul_interferer: Option<String>,
    /// The other cells' power over the thermal noise, and the strongest of them.
    other_cells: Interference,
}

/// The mean strength of any link of a world, as it stands.
pub struct Budgets {
    /// Without its overrides and its interferers, which stand below.
    world: World,
    overrides: BTreeMap<[NodeId; 2], Overridden>,
    /// The cells that send at another power than they began with.
    powers_dbm: BTreeMap<NodeId, f64>,
    interferers: Vec<Source>,
    common: ShadowField,
    /// The shadowing of each site that has a cell or an interferer.
    sites: BTreeMap<String, ShadowField>,
    /// Each cell's place among the radios, and the third of the band that it keeps to, if any.
    partitions: Vec<(usize, Option<u8>)>,
}

/// An interferer.
struct Source {
    radio: Radio,
    active: Range<Sample>,
    /// How far from a carrier it is still heard.
    within_hz: f64,
    /// The share of its power that falls on the occupied band.
    share: f64,
}

/// Power over thermal noise, and its greatest source.
#[derive(Debug, Clone, Default, PartialEq)]
struct Interference {
    sum: f64,
    greatest: f64,
    source: Option<String>,
}

impl Interference {
    fn add(&mut self, power: f64, source: &str) {
        self.sum += power;
        if power > self.greatest {
            self.greatest = power;
            self.source = Some(source.to_owned());
        }
    }

    fn noise_rise_db(&self) -> f64 {
        10.0 * (1.0 + self.sum).log10()
    }
}

impl Budgets {
    /// Cells with a `partition` interfere only with those that have the same one, or none.
    pub fn new(world: &World, partition: impl Fn(NodeId) -> Option<u8>) -> Self {
        let sample_rate = f64::from(world.sample_rate);
        let interferers: Vec<_> = (world.interferers.iter())
            .map(|source| {
                let is_tone = source.emission == Emission::Tone;
                let is_white = source.emission == Emission::Noise;
                Source {
                    radio: interferer::radio(source),
                    active: source.active.clone(),
                    within_hz: if is_tone { world.occupied_bandwidth_hz } else { sample_rate } / 2.0,
                    share: if is_white { world.occupied_bandwidth_hz / sample_rate } else { 1.0 },
                }
            })
            .collect();
        let cells = world.radios.iter().enumerate().filter(|(_, radio)| radio.role != Role::Mobile);
        let senders =
            cells.clone().map(|(_, cell)| cell).chain(interferers.iter().map(|source| &source.radio));
        let mut budgets = Self {
            sites: senders
                .map(|radio| (radio.site.clone(), ShadowField::of_site(world.seed, &radio.site)))
                .collect(),
            partitions: cells.map(|(index, cell)| (index, partition(cell.id))).collect(),
            world: World { links: Vec::new(), interferers: Vec::new(), ..world.clone() },
            overrides: BTreeMap::new(),
            powers_dbm: BTreeMap::new(),
            common: ShadowField::common(world.seed),
            interferers,
        };
        world.links.iter().for_each(|link| budgets.merge(link));
        budgets
    }

    /// Notes where a radio is.
    pub fn place(&mut self, node: NodeId, position: Position) {
        if let Some(index) = self.index(node) {
            self.world.radios[index].position = position;
        }
    }

    /// Notes a cell's power; `None` for the one that it began with.
    pub fn set_power(&mut self, cell: NodeId, dbm: Option<f64>) {
        self.powers_dbm.remove(&cell);
        self.powers_dbm.extend(dbm.map(|dbm| (cell, dbm)));
    }

    /// Overrides a link.
    pub fn set_link(&mut self, link: &LinkOverride) {
        self.world.link_traces.iter_mut().for_each(|trace| trace.yield_to(link));
        self.merge(link);
    }

    /// Takes the links that follow traces to that time.
    pub fn follow_traces(&mut self, seconds: f64) {
        let links: Vec<_> =
            self.world.link_traces.iter().flat_map(|trace| trace.overrides(seconds)).collect();
        links.iter().for_each(|link| self.merge(link));
    }

    fn merge(&mut self, link: &LinkOverride) {
        let [a, b] = link.between;
        self.overrides.entry([a.min(b), a.max(b)]).or_default().merge(link);
    }

    /// The link of a relay to its parent, or of a mobile to the best cell on `carriers_hz`, at time `now`. Only
    /// cells that are on the air count.
    pub fn best_link(
        &self,
        node: NodeId,
        carriers_hz: &[f64],
        now: Sample,
        is_on_air: impl Fn(NodeId) -> bool,
    ) -> Option<Reach> {
        let radio = &self.world.radios[self.index(node)?];
        let mut shadows = Shadows::default();
        let heard: Vec<_> = (self.partitions.iter())
            .map(|&(index, partition)| (&self.world.radios[index], partition))
            .filter(|(cell, _)| cell.id != node && is_on_air(cell.id))
            .map(|(cell, partition)| {
                (cell, partition, self.link(cell, radio, cell.frequency_hz, &mut shadows))
            })
            .collect();
        let mut strongest: BTreeMap<u64, &(&Radio, Option<u8>, LinkBudget)> = BTreeMap::new();
        for entry @ (cell, _, link) in &heard {
            if radio
                .parent
                .map_or_else(|| carriers_hz.contains(&cell.frequency_hz), |parent| parent == cell.id)
            {
                let best = strongest.entry(cell.frequency_hz.to_bits()).or_insert(entry);
                *best = if link.dl_snr_db > best.2.dl_snr_db { entry } else { best };
            }
        }
        let reaches = strongest.into_values().map(|&(cell, own, link)| {
            let mut other_cells = Interference::default();
            for (other, partition, theirs) in &heard {
                let is_apart = own.zip(*partition).is_some_and(|(own, other)| own != other);
                if other.id != cell.id && other.frequency_hz == cell.frequency_hz && !is_apart {
                    other_cells.add(power_ratio(theirs.dl_snr_db), &other.name);
                }
            }
            self.reach(radio, cell, link, other_cells, now)
        });
        reaches.max_by(|a, b| a.dl_sinr_db.total_cmp(&b.dl_sinr_db))
    }

    /// The same link beside the interferers that send at another time.
    pub fn with_interferers_of(&self, reach: &Reach, now: Sample) -> Option<Reach> {
        let radios = &self.world.radios;
        let (radio, cell) = (&radios[self.index(reach.node)?], &radios[self.index(reach.cell)?]);
        Some(self.reach(radio, cell, reach.link, reach.other_cells.clone(), now))
    }

    fn reach(
        &self,
        radio: &Radio,
        cell: &Radio,
        link: LinkBudget,
        other_cells: Interference,
        now: Sample,
    ) -> Reach {
        let downlink = self.with_interferers(other_cells.clone(), radio, cell.frequency_hz, now);
        let uplink = self.with_interferers(Interference::default(), cell, cell.frequency_hz, now);
        Reach {
            node: radio.id,
            cell: cell.id,
            link,
            dl_sinr_db: link.dl_snr_db - downlink.noise_rise_db(),
            dl_interferer: downlink.source,
            ul_sinr_db: link.ul_snr_db - uplink.noise_rise_db(),
            ul_interferer: uplink.source,
            other_cells,
        }
    }

    fn index(&self, node: NodeId) -> Option<usize> {
        self.world.radios.binary_search_by_key(&node, |radio| radio.id).ok()
    }

    /// Adds what the interferers bring to `receiver`.
    fn with_interferers(
        &self,
        mut all: Interference,
        receiver: &Radio,
        carrier_hz: f64,
        now: Sample,
    ) -> Interference {
        for Source { radio, active, within_hz, share } in &self.interferers {
            if active.contains(&now) && (radio.frequency_hz - carrier_hz).abs() <= *within_hz {
                let link = self.link(radio, receiver, carrier_hz, &mut Shadows::default());
                all.add(share * power_ratio(link.dl_snr_db), &radio.name);
            }
        }
        all
    }

    /// The budget of a link whose downlink runs from `sender`.
    fn link<'a>(
        &'a self,
        sender: &'a Radio,
        receiver: &'a Radio,
        carrier_hz: f64,
        shadows: &mut Shadows<'a>,
    ) -> LinkBudget {
        let world = &self.world;
        let (upper, lower) = if is_above(sender, receiver) { (sender, receiver) } else { (receiver, sender) };
        let pair = [upper.id.min(lower.id), upper.id.max(lower.id)];
        let set = self.overrides.get(&pair).copied().unwrap_or_default();
        let ends = [(upper, upper.position), (lower, lower.position)];
        let shadowing = || shadows.at(&self.common, &upper.site, self.sites.get(&upper.site), lower.position);
        let loss_db = loss_db(world, ends, carrier_hz, set.strength, shadowing);
        LinkBudget {
            distance_m: world.distance(upper.position, lower.position),
            loss_db,
            dl_snr_db: self.powers_dbm.get(&sender.id).unwrap_or(&sender.power_dbm)
                - loss_db
                - noise_dbm(receiver, world.occupied_bandwidth_hz),
            ul_snr_db: receiver.power_dbm - loss_db - noise_dbm(sender, world.occupied_bandwidth_hz),
            fading: set.fading_between(world, upper, lower),
        }
    }
}
