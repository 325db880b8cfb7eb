//! The downlink's beams: each relay's signature in each partition, and the loops that set their power.

use dot16_core::Db;
use dot16_phy::aas::cqich::PowerCommand;
use dot16_phy::aas::{PARTITIONS, Signature, Weights};
use dot16_relay_link::partitions;

use super::phy::Beam;
use super::table::{Preamble, RelayTable};

/// The most that a traffic partition has, so that a group stays within its share of the parent's power.
/// Powers here are over the nominal power of a tone.
const TRAFFIC_POWER: Db = Db(-0.2);
/// The power of a relay's first beam, before its loop has said anything.
const FIRST_POWER: Db = Db(-3.0);
const MIN_POWER: Db = Db(-70.0);
/// How far a beam may lie under another in its partition, whose null never stays as deep as it was measured.
const MAX_SPREAD: Db = Db(2.0);
/// The least that a beam has to spare if it is held up by that, and is asked for much less.
const HELD_UP_SPARE: Db = Db(3.0);
const LARGE_STEP: Db = Db(1.0);
const SMALL_STEP: Db = Db(0.2);
/// What a beam at full power counts towards [`BeamReserve::starved`] when it is asked for a large or a small step.
const LARGE_STEP_STARVATION: f32 = 2.0;
const SMALL_STEP_STARVATION: f32 = 0.7;
/// A relay leaves a shared partition in which its beam has been far too weak for so many frames.
const STARVED_FRAMES: u8 = 12;

/// What a burst's beams have left, on average.
#[derive(Debug, Clone, Copy)]
pub(super) struct BeamReserve {
    /// How far they lie under their full power.
    pub spare: Db,
    /// The weighted share of them that are at full power and are asked for more.
    pub starved: f32,
}

/// One relay in one partition.
#[derive(Debug, Clone, Copy, Default)]
struct BeamState {
    signature: Option<Signature>,
    power: Db,
    /// Frames in a row in which the relay has asked for much more than the full power.
    starved_frames: u8,
}

pub(super) struct Beamformer {
    relays: RelayTable<[BeamState; PARTITIONS]>,
    /// The noise and interference in each partition, as last measured.
    noise: [f32; PARTITIONS],
}

impl Default for Beamformer {
    fn default() -> Self {
        Self { relays: RelayTable::default(), noise: [1.0; PARTITIONS] }
    }
}

/// The full power of each of so many beams in one partition.
fn ceiling(beams: usize) -> Db {
    TRAFFIC_POWER - Db::from_ratio(beams.max(1) as f32)
}

impl Beamformer {
    pub fn add(&mut self, relay: Preamble) {
        self.relays.insert(relay, Default::default());
    }

    pub fn remove(&mut self, relay: Preamble) {
        self.relays.remove(relay);
    }

    pub fn forget_beams(&mut self, relay: Preamble) {
        self.relays[relay] = Default::default();
    }

    pub fn signature(&self, relay: Preamble, partition: u8) -> Option<Signature> {
        self.relays[relay][usize::from(partition)].signature
    }

    /// The power of a relay's beams in the `open` partitions together, as a ratio.
    pub fn total_power(&self, relay: Preamble, open: u32) -> f32 {
        partitions(open).map(|partition| self.relays[relay][usize::from(partition)].power.ratio()).sum()
    }

    pub fn handle_noise(&mut self, measured: [Option<f32>; PARTITIONS]) {
        for (noise, measured) in self.noise.iter_mut().zip(measured) {
            *noise = measured.unwrap_or(*noise);
        }
    }

    /// Returns their mean [`Signature::drift`] in the partitions that were `open`, if there are any.
    pub fn handle_signatures(
        &mut self,
        relay: Preamble,
        seen: impl Iterator<Item = Option<Signature>>,
        open: u32,
    ) -> Option<f32> {
        let (mut drift, mut count) = (0.0, 0.0);
        for (partition, (beam, seen)) in self.relays[relay].iter_mut().zip(seen).enumerate() {
            if let Some((seen, earlier)) = seen.zip(beam.signature).filter(|_| open >> partition & 1 == 1) {
                (drift, count) = (drift + seen.drift(&earlier), count + 1.0);
            }
            beam.signature = seen.or(beam.signature);
        }
        (count > 0.0).then(|| drift / count)
    }

    /// Starts the beams of the partitions that are `opening` at the mean power of those that are `open`.
    pub fn prepare(&mut self, relay: Preamble, opening: u32, open: u32) {
        let beams = &mut self.relays[relay];
        let sum = partitions(open).fold(0.0, |sum, partition| sum + beams[usize::from(partition)].power.0);
        let power = if open == 0 { FIRST_POWER } else { Db(sum / open.count_ones() as f32) };
        partitions(opening).for_each(|partition| beams[usize::from(partition)].power = power);
    }

    /// Obeys a burst's power commands, one for each `open` partition; `users` lists each partition's relays.
    /// Also returns a shared partition that has become useless to the relay.
    pub fn handle_commands(
        &mut self,
        relay: Preamble,
        open: u32,
        commands: &[Option<PowerCommand>],
        users: impl Fn(u8) -> Vec<Preamble>,
    ) -> (BeamReserve, Option<u8>) {
        let mut spare = Db(0.0);
        let mut starved = 0.0;
        let mut useless = None;
        for (partition, &command) in partitions(open).zip(commands) {
            let users = users(partition);
            let others = users.iter().filter(|&&user| user != relay);
            let powers = others.map(|&user| self.relays[user][usize::from(partition)].power);
            let floor = powers.fold(MIN_POWER, |floor, power| floor.max(power - MAX_SPREAD));
            let beam = &mut self.relays[relay][usize::from(partition)];
            let ceiling = ceiling(users.len());
            let (step, starvation) = match command {
                Some(PowerCommand::UpALot) => (LARGE_STEP, LARGE_STEP_STARVATION),
                Some(PowerCommand::UpALittle) => (SMALL_STEP, SMALL_STEP_STARVATION),
                Some(PowerCommand::DownALittle) => (-SMALL_STEP, 0.0),
                Some(PowerCommand::DownALot) => (-LARGE_STEP, 0.0),
                None => (Db(0.0), 0.0),
            };
            if beam.power >= ceiling {
                starved += starvation;
            }
            beam.power = (beam.power + step).max(floor).min(ceiling);
            let is_held_up = beam.power <= floor && command == Some(PowerCommand::DownALot);
            spare += ceiling - beam.power + if is_held_up { HELD_UP_SPARE } else { Db(0.0) };
            let starving = beam.power >= ceiling && command == Some(PowerCommand::UpALot);
            beam.starved_frames = if starving { beam.starved_frames + 1 } else { 0 };
            if beam.starved_frames >= STARVED_FRAMES {
                beam.starved_frames = 0;
                useless = Some(partition);
            }
        }
        let count = open.count_ones() as f32;
        let reserve = BeamReserve { spare: Db(spare.0 / count), starved: starved / count };
        (reserve, useless.filter(|&partition| users(partition).len() > 1))
    }

    pub fn raise(&mut self, relay: Preamble, open: u32, rise: Db) {
        partitions(open).for_each(|partition| self.relays[relay][usize::from(partition)].power += rise);
    }

    /// A beam to each of a partition's `users`, with nulls towards the others.
    pub fn beams(&self, partition: u8, users: &[Preamble]) -> Vec<Beam> {
        let signatures: Vec<_> = users.iter().filter_map(|&relay| self.signature(relay, partition)).collect();
        let beam = |(&relay, weights): (&Preamble, Weights)| {
            let power = self.relays[relay][usize::from(partition)].power.min(ceiling(users.len()));
            Beam { relay, weights, power }
        };
        users.iter().zip(Weights::beams(&signatures, self.noise[usize::from(partition)])).map(beam).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_beam_rises_to_its_share_and_only_a_shared_partition_is_given_up() {
        for users in [1, 2] {
            let mut beamformer = Beamformer::default();
            beamformer.add(3);
            beamformer.prepare(3, 1 << 5, 0);
            let ask = |_| {
                beamformer.handle_commands(3, 1 << 5, &[Some(PowerCommand::UpALot)], |_| vec![3; users]).1
            };
            let useless: Vec<u8> = (0..20).filter_map(ask).collect();
            assert_eq!(useless, if users == 1 { vec![] } else { vec![5] });
            assert!((beamformer.total_power(3, 1 << 5) * users as f32 - TRAFFIC_POWER.ratio()).abs() < 1e-3);
        }
    }
}
