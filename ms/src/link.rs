//! A mobile's link with one cell.

use std::ops::Range;

use dot16_access::{Air, ScanGaps};
use dot16_core::Window;
use dot16_dsp::{IqBlock, Rng, Sample, to_db};
use dot16_mac::Cid;
use dot16_phy::downlink::Reading;
use dot16_phy::uplink::ranging::Group;

use crate::contention::Contention;
use crate::downlink::DlHarq;
use crate::group::Groups;
use crate::idle::Sleep;
use crate::log::Log;
use crate::neighbours::Neighbours;
use crate::persistent::Persistent;
use crate::power::Power;
use crate::tracker::Tracker;
use crate::transmit::Modulator;
use crate::uplink::UlHarq;

/// How long a signal takes to cross the largest cell, of 100 km.
const CROSSING_US: Sample = 334;

pub(crate) struct Link {
    pub tracker: Tracker,
    pub air: Air,
    pub access: Access,
    /// The samples of the awaited frame so far.
    pub heard: Vec<IqBlock>,
    pub dl: DlHarq,
    pub ul: UlHarq,
    pub persistent: Persistent,
    pub groups: Groups,
    /// Whether it sleeps through the awaited frame.
    pub is_asleep: bool,
    pub power: Power,
    pub modulator: Modulator,
    pub neighbours: Neighbours,
    /// The timing advance, less twice the tracker's drift: the downlink shows how the distance changes.
    advance: Sample,
    /// The tuning that is truly on the carrier, as far as ranging has shown. The rest of the tracker's is Doppler.
    pub true_tuning_hz: f64,
    /// The latest effective SINR in the shared partition, and in the cell's own.
    pub quality_db: [f32; 2],
}

/// What the mobile is to the cell.
pub(crate) enum Access {
    Ranging(Contention),
    Served(Served),
    Idle(Sleep),
}

impl Access {
    /// The contention that sends the codes of `group`. A mobile without a CID has only one.
    pub fn contention(&mut self, group: Group) -> Option<&mut Contention> {
        match (self, group) {
            (Self::Ranging(contention), _) => Some(contention),
            (Self::Served(served), Group::Request) => Some(&mut served.request),
            (Self::Served(served), _) => Some(&mut served.periodic),
            (Self::Idle(_), _) => None,
        }
    }
}

pub(crate) struct Served {
    pub cid: Cid,
    /// Its fast-feedback slot.
    pub slot: u16,
    pub periodic: Contention,
    pub request: Contention,
    pub gaps: Option<ScanGaps>,
    /// Frames since an IE was last addressed to it.
    pub unaddressed: u32,
}

impl Link {
    pub fn new(tracker: Tracker, air: Air, max_power_dbm: f32) -> Box<Self> {
        Box::new(Self {
            access: Access::Idle(Sleep::default()),
            heard: Vec::new(),
            dl: DlHarq::default(),
            ul: UlHarq::default(),
            persistent: Persistent::default(),
            groups: Groups::default(),
            is_asleep: false,
            power: Power::new(max_power_dbm),
            modulator: Modulator::new(tracker.numerology()),
            neighbours: Neighbours::new(tracker.numerology()),
            advance: 0,
            true_tuning_hz: tracker.tuning_hz(tracker.carrier_hz),
            quality_db: [0.0; 2],
            tracker,
            air,
        })
    }

    /// Gives up any CID, and asks for one with a code of `group`, or with a dedicated one.
    pub fn begin_ranging(&mut self, group: Group, dedicated: Option<u8>, rng: &mut Rng) {
        (self.dl, self.ul) = Default::default();
        self.access = Access::Ranging(Contention::entry(group, dedicated, &self.air.profile, rng));
    }

    pub fn served(&mut self) -> Option<&mut Served> {
        if let Access::Served(served) = &mut self.access { Some(served) } else { None }
    }

    /// Whether its periodic uplink flow is granted without asking.
    pub fn is_covered(&self) -> bool {
        self.persistent.ul.is_some() || self.groups.is_covered()
    }

    /// Samples by which it sends ahead of the frame as it hears it.
    pub fn advance(&self) -> Sample {
        (self.advance + 2 * self.tracker.drift).max(0)
    }

    pub fn set_advance(&mut self, advance: Sample) {
        self.advance = advance - 2 * self.tracker.drift;
    }

    /// What to send on so that the cell hears its own carrier: the Doppler shift is taken off beforehand.
    pub fn uplink_hz(&self) -> f64 {
        2.0 * self.true_tuning_hz - self.tracker.tuning_hz(self.tracker.carrier_hz)
    }

    /// Whether the awaited frame is a gap for measuring another carrier.
    pub fn is_away(&self) -> bool {
        matches!(&self.access, Access::Served(Served { gaps: Some(gaps), .. }) if gaps.contains(self.tracker.frame))
    }

    /// When and where to listen for the awaited frame.
    pub fn window(&self) -> Window {
        let (window, delays) = (self.tracker.window(), self.neighbours_delays().unwrap_or_default());
        let start = window.span.start + delays.start;
        match self.neighbours.other_carrier_hz().filter(|_| self.is_away()) {
            Some(carrier_hz) => {
                let sch_end =
                    window.span.start + delays.end + self.tracker.numerology().symbol_len() as Sample;
                Window { frequency_hz: self.tracker.tuning_hz(carrier_hz), span: start..sch_end }
            }
            None => Window { span: start..window.span.end, ..window },
        }
    }

    /// In a large cell, how long after its own frames a neighbour's can come. All cells send at the same time.
    fn neighbours_delays(&self) -> Option<Range<Sample>> {
        let (own, rate) = (self.advance() / 2, self.tracker.numerology().bandwidth.sample_rate());
        let is_wide = self.air.dl.info().long_range && !self.neighbours.cells.is_empty();
        is_wide.then(|| -own..(CROSSING_US * Sample::from(rate) / 1_000_000 - own).max(0))
    }

    /// Gives up its persistent allocations and its groups.
    pub fn release_allocations(&mut self, log: &mut Log) {
        self.persistent.release(log);
        self.groups.release(log);
    }

    pub fn measure_other_carrier(&mut self) {
        self.neighbours.measure_other_carrier(&self.heard, self.tracker.start, self.neighbours_delays());
    }

    /// Takes in what the loaded frame shows of this cell and of its neighbours.
    pub fn take_reading(&mut self, reading: &Reading) {
        self.quality_db = [reading.effective_sinr, reading.own_effective_sinr].map(to_db);
        let tone_dbm =
            f32::from(self.air.profile.power_dbm) - to_db(self.tracker.numerology().bandwidth.tones() as f32);
        self.power
            .set_reference(f32::from(self.air.profile.noise_dbm) + tone_dbm - to_db(self.tracker.signal));
        self.neighbours.measure(&self.tracker, &self.heard, self.neighbours_delays());
    }
}
