//! The downlink zone: the access partition, and a beam to each relay with its PMAPs and bursts.

use dot16_core::{Db, Dbm};
use dot16_dsp::{Iq, IqBlock, Sample};
use dot16_phy::aas::{
    ACCESS_PARTITION, DLA_PREAMBLE, Dla, PARTITIONS, Pattern, Place, Pmap, Tile, Weights, Zone,
    encode_control,
};
use dot16_phy::ofdm::{Grid, Ofdm};
use dot16_relay_link::{ACCESS_POWER, partitions};

use super::super::table::Preamble;

/// What one group of partitions sends in a frame.
pub struct GroupPlan {
    pub group: u8,
    pub answers: Vec<Dla>,
    pub bursts: Vec<PlannedBurst>,
    pub beams: [Vec<Beam>; PARTITIONS],
}

pub struct PlannedBurst {
    pub relay: Preamble,
    pub partitions: u32,
    pub pmap: Pmap,
    pub symbols: Vec<Iq>,
}

/// One relay's beam in one partition.
pub struct Beam {
    pub relay: Preamble,
    pub weights: Weights,
    /// Over the nominal power of a tone.
    pub power: Db,
}

pub struct Transmitter {
    pattern: Pattern,
    cell_id: u8,
    /// The tones of the carrier, and the nominal power of one.
    tones: f32,
    tone_mw: f32,
    ofdm: Ofdm,
    grids: Vec<Grid>,
}

impl Transmitter {
    /// `power` is the parent's over its whole carrier.
    pub fn new(zone: &Zone, cell_id: u8, antennas: usize, power: Dbm) -> Self {
        let tones = zone.numerology.bandwidth.tones() as f32;
        Self {
            tones,
            pattern: zone.downlink.clone(),
            cell_id,
            tone_mw: power.milliwatts() / tones,
            ofdm: Ofdm::new(zone.numerology),
            grids: zone.downlink.grids(antennas),
        }
    }

    pub fn set_power(&mut self, power: Dbm) {
        self.tone_mw = power.milliwatts() / self.tones;
    }

    /// The nominal power of a partition.
    pub fn partition_mw(&self) -> f32 {
        self.tone_mw * self.pattern.width() as f32
    }

    pub fn transmit(&mut self, plans: &[GroupPlan], frame_start: Sample) -> Option<IqBlock> {
        self.grids.iter_mut().for_each(Grid::clear);
        plans.iter().for_each(|plan| self.map(plan));
        self.pattern.modulate(&mut self.ofdm, &self.grids, frame_start)
    }

    fn map(&mut self, plan: &GroupPlan) {
        let place = |partition| Place { cell_id: self.cell_id, group: plan.group, partition };
        let mut access = Tile::traffic(&self.pattern, place(ACCESS_PARTITION), DLA_PREAMBLE);
        for (slot, answer) in plan.answers.iter().enumerate() {
            access.put(slot, &encode_control(answer.to_bytes()));
        }
        access.radiate(&Weights::first_antenna(), self.tone_mw * ACCESS_POWER.ratio(), &mut self.grids);
        for burst in &plan.bursts {
            let mut rest = &burst.symbols[..];
            for (position, partition) in partitions(burst.partitions).enumerate() {
                let mut tile = Tile::traffic(&self.pattern, place(partition), burst.relay);
                if position == 0 {
                    tile.put(0, &encode_control(burst.pmap.to_bytes()));
                }
                rest = tile.put(usize::from(position == 0), rest);
                if let Some(beam) =
                    plan.beams[usize::from(partition)].iter().find(|beam| beam.relay == burst.relay)
                {
                    tile.radiate(&beam.weights, self.tone_mw * beam.power.ratio(), &mut self.grids);
                }
            }
        }
    }
}
