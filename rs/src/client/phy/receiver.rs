//! The downlink zone at a relay.

use dot16_core::{Db, Dbm};
use dot16_dsp::{IqBlock, Sample};
use dot16_phy::aas::{
    ACCESS_PARTITION, BURSTS, ControlDecoder, DLA_PREAMBLE, Dla, Drift, Estimator, Pattern, Payload, Place,
    Pmap, Signature, Symbols, Tile, Weights, Zone,
};
use dot16_phy::ofdm::{Grid, Ofdm};
use dot16_relay_link::partitions;

use super::Address;

const ANTENNAS: usize = 2;
/// The shares of each frame's measured errors that the downlink's timing and tuning take up.
const TIMING_GAIN: f32 = 0.1;
const FREQUENCY_GAIN: f32 = 0.2;
/// A stream's delay is weighted by its SINR in decibels, held between these.
const MIN_WEIGHT: f32 = 1.0;
const MAX_WEIGHT: f32 = 10.0;

/// What one frame's downlink held.
pub struct Downlink {
    /// The level of the DLA preamble, for one tone and antenna; `None` if that was not heard.
    pub access_level: Option<Dbm>,
    /// The access partition's SINR.
    pub access_sinr: Option<Db>,
    pub answers: Vec<Dla>,
    pub bursts: [BurstReception; BURSTS],
    /// How much later to expect the next downlink,
    pub later_us: f32,
    /// and how much higher.
    pub higher_hz: f32,
}

#[derive(Default)]
pub struct BurstReception {
    pub pmap: Option<Pmap>,
    pub symbols: Symbols,
    /// Of each partition, the lowest first; 0 where the relay's stream is missing.
    pub sinrs: Vec<Db>,
}

/// The relay's own stream in one partition.
struct Stream<'a> {
    signature: Signature,
    combiner: Weights,
    tile: Tile<'a>,
}

pub struct Receiver {
    ofdm: Ofdm,
    grids: Vec<Grid>,
    estimator: Estimator,
    control: ControlDecoder,
}

impl Receiver {
    pub fn new(zone: &Zone) -> Self {
        Self {
            ofdm: Ofdm::new(zone.numerology),
            grids: zone.downlink.grids(ANTENNAS),
            estimator: Estimator::default(),
            control: ControlDecoder::default(),
        }
    }

    /// Takes in a frame's samples, for [`Self::read`].
    pub fn demodulate(&mut self, pattern: &Pattern, heard: &[IqBlock], frame_start: Sample) {
        pattern.demodulate(&mut self.ofdm, heard, frame_start, &mut self.grids);
    }

    /// Reads the access partition and each burst's `open` partitions. DLA messages are decoded only if `awaited`.
    pub fn read(
        &mut self,
        pattern: &Pattern,
        address: Address,
        open: [u32; BURSTS],
        awaited: bool,
    ) -> Downlink {
        let mut access = self.stream(pattern, address.place(ACCESS_PARTITION), DLA_PREAMBLE);
        let mut bursts: [Vec<_>; BURSTS] = open.map(|open| {
            partitions(open)
                .map(|partition| self.stream(pattern, address.place(partition), address.preamble))
                .collect()
        });
        let mut drift = Drift::default();
        let mut delay = 0.0;
        let mut weights = 0.0;
        for stream in access.iter().chain(bursts.iter().flatten().flatten()) {
            drift.add_pilots(&stream.tile, &stream.combiner);
            // A beam undoes the paths' delays, and so shows the timing better than the access partition does.
            let weight = stream.combiner.sinr_db().clamp(MIN_WEIGHT, MAX_WEIGHT);
            delay += weight * stream.signature.delay_us();
            weights += weight;
        }
        let radians = drift.radians(pattern);
        for stream in access.iter_mut().chain(bursts.iter_mut().flatten().flatten()) {
            stream.tile.derotate(radians);
            stream.tile.follow_pilots(&mut stream.combiner);
        }
        let answers = match &access {
            Some(stream) if awaited => (0..pattern.slots())
                .filter_map(|slot| self.control(stream, slot))
                .map(Dla::from_bytes)
                .collect(),
            _ => Vec::new(),
        };
        Downlink {
            access_sinr: access.as_ref().map(|stream| Db(stream.combiner.sinr_db())),
            access_level: access
                .map(|stream| Dbm::from_milliwatts(stream.signature.power() / ANTENNAS as f32)),
            answers,
            bursts: bursts.map(|streams| self.burst(&streams, pattern.slots())),
            later_us: TIMING_GAIN * delay / weights,
            higher_hz: FREQUENCY_GAIN * pattern.frequency_hz(radians),
        }
    }

    /// The stream with `preamble` in a partition, if it is there.
    fn stream<'a>(&mut self, pattern: &'a Pattern, place: Place, preamble: u8) -> Option<Stream<'a>> {
        let sounding = self.estimator.sound(pattern, place, &[preamble], &self.grids);
        let signature = sounding.signatures[0];
        let combiner = signature.present(sounding.noise).then(|| Weights::reject(&sounding))?;
        Some(Stream {
            tile: Tile::combine(pattern, place, preamble, &combiner, &self.grids),
            signature,
            combiner,
        })
    }

    fn control(&mut self, stream: &Stream, slot: usize) -> Option<Payload> {
        let mut symbols = Symbols::default();
        stream.tile.take(slot..slot + 1, &stream.combiner, &mut symbols);
        self.control.decode(&symbols)
    }

    /// The PMAP lies in the first slot of the first partition, and data in all the rest.
    fn burst(&mut self, streams: &[Option<Stream>], slots: usize) -> BurstReception {
        let anchor = streams.first().and_then(Option::as_ref);
        let pmap = anchor.and_then(|anchor| self.control(anchor, 0)).map(Pmap::from_bytes);
        let mut burst = BurstReception { pmap, ..BurstReception::default() };
        for (position, stream) in streams.iter().enumerate() {
            let first = usize::from(position == 0);
            match stream {
                Some(stream) => stream.tile.take(first..slots, &stream.combiner, &mut burst.symbols),
                None => burst.symbols.erase(slots - first),
            }
            burst.sinrs.push(Db(stream.as_ref().map_or(0.0, |stream| stream.combiner.sinr_db())));
        }
        burst
    }
}
