//! The uplink zone at a relay, which sends on its first antenna.

use dot16_core::Dbm;
use dot16_dsp::{Iq, IqBlock, Sample};
use dot16_phy::aas::{
    ACCESS_PARTITION, PARTITIONS, Pattern, Tile, Ula, Weights, Zone, codeword, encode_control,
};
use dot16_phy::ofdm::{Grid, Ofdm};
use dot16_relay_link::partitions;

use super::Address;

/// What a relay sends on the access partition.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum AccessSignal {
    Codeword(u8),
    Message(Ula),
}

/// What a relay sends in one group in one frame. Powers are those of a tone.
pub struct UplinkPlan {
    pub address: Address,
    pub access: Option<(AccessSignal, Dbm)>,
    /// The partitions that hold the preamble alone.
    pub probes: u32,
    pub bursts: Vec<PlannedBurst>,
    pub tone_mw: [f32; PARTITIONS],
}

pub struct PlannedBurst {
    pub partitions: u32,
    pub symbols: Vec<Iq>,
    /// A CQICH word for each partition.
    pub words: Vec<u8>,
}

pub struct Transmitter {
    pattern: Pattern,
    ofdm: Ofdm,
    grids: Vec<Grid>,
}

impl Transmitter {
    pub fn new(zone: &Zone) -> Self {
        Self { pattern: zone.uplink.clone(), ofdm: Ofdm::new(zone.numerology), grids: zone.uplink.grids(1) }
    }

    /// The samples and their power; `None` if the plans are empty. The powers of one tone of each partition may add up
    /// to the `budget`.
    pub fn transmit(
        &mut self,
        plans: &[UplinkPlan],
        budget: Dbm,
        frame_start: Sample,
    ) -> Option<(IqBlock, Dbm)> {
        let tiles: Vec<_> = plans.iter().flat_map(|plan| tiles(&self.pattern, plan)).collect();
        if tiles.is_empty() {
            return None;
        }
        let total_mw: f32 = tiles.iter().map(|(_, tone_mw)| tone_mw).sum();
        let scale = (budget.milliwatts() / total_mw).min(1.0);
        self.grids.iter_mut().for_each(Grid::clear);
        let antenna = Weights::first_antenna();
        tiles.iter().for_each(|(tile, tone_mw)| tile.radiate(&antenna, tone_mw * scale, &mut self.grids));
        let samples = self.pattern.modulate(&mut self.ofdm, &self.grids, frame_start)?;
        Some((samples, Dbm::from_milliwatts(total_mw * scale * self.pattern.width() as f32)))
    }
}

/// Each partition's contents, with the power of a tone in milliwatts.
fn tiles<'a>(pattern: &'a Pattern, plan: &UplinkPlan) -> Vec<(Tile<'a>, f32)> {
    let address = plan.address;
    let mut tiles = Vec::new();
    if let Some((signal, power)) = plan.access {
        let place = address.place(ACCESS_PARTITION);
        let tile = match signal {
            AccessSignal::Codeword(code) => codeword(pattern, place, code),
            AccessSignal::Message(message) => {
                let mut tile = Tile::traffic(pattern, place, address.preamble);
                tile.put(0, &encode_control(message.to_bytes()));
                tile
            }
        };
        tiles.push((tile, power.milliwatts()));
    }
    for partition in partitions(plan.probes) {
        let tile = Tile::preamble(pattern, address.place(partition), address.preamble);
        tiles.push((tile, plan.tone_mw[usize::from(partition)]));
    }
    for burst in &plan.bursts {
        let mut rest = &burst.symbols[..];
        for (partition, &word) in partitions(burst.partitions).zip(&burst.words) {
            let mut tile = Tile::traffic(pattern, address.place(partition), address.preamble);
            rest = tile.put(0, rest);
            tile.put_cqich(word);
            tiles.push((tile, plan.tone_mw[usize::from(partition)]));
        }
    }
    tiles
}
