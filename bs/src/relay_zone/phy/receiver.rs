//! The uplink zone as the array hears it: who is in each partition, how far off they are, and their symbols.

use dot16_core::Db;
use dot16_dsp::{IqBlock, Sample};
use dot16_fec::BurstDecoder;
use dot16_phy::aas::{
    ACCESS_PARTITION, ControlDecoder, Drift, Estimator, PARTITIONS, Pattern, Place, Signature, Symbols, Tile,
    Ula, Weights, Zone, detect_codeword,
};
use dot16_phy::ofdm::{Grid, Ofdm};
use dot16_relay_link::partitions;

use super::super::allocation::{PartitionState, TRAFFIC_PARTITIONS};
use super::super::table::{Preamble, RelayTable};

/// How late and how high an uplink arrives.
#[derive(Debug, Clone, Copy, Default)]
pub struct Offsets {
    pub time_us: f32,
    pub frequency_hz: f32,
}

/// A ranging codeword that was detected.
#[derive(Debug, Clone, Copy)]
pub struct Codeword {
    pub code: u8,
    pub offsets: Offsets,
    /// After the array.
    pub snr: Db,
}

/// Where to look for a relay.
pub struct Expected {
    /// The partitions that may hold its preamble.
    pub watched: u32,
    /// Those that may hold more.
    pub may_be_open: u32,
}

/// A relay's signal in an open partition, parted from the others'.
struct Stream<'a> {
    signature: Signature,
    tile: Tile<'a>,
    combiner: Weights,
    word: u8,
}

/// What the traffic partitions show of one relay.
#[derive(Default)]
pub struct RelayUplink<'a> {
    signatures: [Option<Signature>; PARTITIONS],
    streams: [Option<Box<Stream<'a>>>; PARTITIONS],
    offsets: Option<Offsets>,
}

impl RelayUplink<'_> {
    /// `None` if no partition was open. A lone preamble could be noise, and does not count as hearing the relay.
    pub fn offsets(&self) -> Option<Offsets> {
        self.offsets
    }

    pub fn states(&self) -> [PartitionState; PARTITIONS] {
        std::array::from_fn(|partition| match (&self.streams[partition], &self.signatures[partition]) {
            (Some(_), _) => PartitionState::Open,
            (None, Some(_)) => PartitionState::Probing,
            (None, None) => PartitionState::Closed,
        })
    }

    /// By partition.
    pub fn signatures(&self) -> impl Iterator<Item = Option<Signature>> {
        self.signatures.iter().copied()
    }

    /// By partition.
    pub fn sinrs(&self) -> impl Iterator<Item = Option<Db>> {
        self.streams.iter().map(|stream| stream.as_ref().map(|stream| Db(stream.combiner.sinr_db())))
    }

    fn burst(&self, open: u32) -> impl Iterator<Item = Option<&Stream<'_>>> + Clone {
        partitions(open).map(|partition| self.streams[usize::from(partition)].as_deref())
    }

    /// The data of the burst on the `open` partitions.
    pub fn symbols(&self, open: u32) -> Symbols {
        let mut symbols = Symbols::default();
        for stream in self.burst(open) {
            match stream {
                Some(stream) => stream.tile.take(0..1, &stream.combiner, &mut symbols),
                None => symbols.erase(1),
            }
        }
        symbols
    }

    /// Its CQICH words.
    pub fn words(&self, open: u32) -> Vec<Option<u8>> {
        self.burst(open).map(|stream| stream.map(|stream| stream.word)).collect()
    }

    /// Its mean SINR over the partitions that were heard.
    pub fn mean_sinr(&self, open: u32) -> Db {
        let heard = self.burst(open).flatten();
        Db(heard.clone().map(|stream| stream.combiner.sinr_db()).sum::<f32>() / heard.count() as f32)
    }

    /// Measures the timing and the frequency, and takes the frequency error out of the streams.
    fn synchronise(&mut self, pattern: &Pattern) {
        if self.streams.iter().all(Option::is_none) {
            return;
        }
        let mut drift = Drift::default();
        let mut delay = 0.0;
        let mut power = 0.0;
        for stream in self.streams.iter().flatten() {
            drift.add_pilots(&stream.tile, &stream.combiner);
            drift.add_cqich(&stream.tile, &stream.combiner, stream.word);
            delay += stream.signature.delay_us() * stream.signature.power();
            power += stream.signature.power();
        }
        let radians = drift.radians(pattern);
        self.offsets = Some(Offsets { time_us: delay / power, frequency_hz: pattern.frequency_hz(radians) });
        self.streams.iter_mut().flatten().for_each(|stream| stream.tile.derotate(radians));
    }
}

/// What a group's traffic partitions held.
pub struct Traffic<'a> {
    pub relays: RelayTable<RelayUplink<'a>>,
    /// The noise and interference of each partition that was looked at.
    pub noise: [Option<f32>; PARTITIONS],
}

pub struct Receiver {
    cell_id: u8,
    ofdm: Ofdm,
    grids: Vec<Grid>,
    estimator: Estimator,
    control: ControlDecoder,
    decoder: BurstDecoder,
}

impl Receiver {
    pub fn new(zone: &Zone, cell_id: u8, antennas: usize) -> Self {
        Self {
            cell_id,
            ofdm: Ofdm::new(zone.numerology),
            grids: zone.uplink.grids(antennas),
            estimator: Estimator::default(),
            control: ControlDecoder::default(),
            decoder: BurstDecoder::new(),
        }
    }

    pub fn decoder(&mut self) -> &mut BurstDecoder {
        &mut self.decoder
    }

    /// Takes in a frame's samples, which the other methods then read.
    pub fn demodulate(&mut self, pattern: &Pattern, heard: &[IqBlock], frame_start: Sample) {
        pattern.demodulate(&mut self.ofdm, heard, frame_start, &mut self.grids);
    }

    fn place(&self, group: u8, partition: u8) -> Place {
        Place { cell_id: self.cell_id, group, partition }
    }

    /// Finds the relays in each partition, and separates those that may have it open. A probe needs no null.
    pub fn traffic<'a>(
        &mut self,
        pattern: &'a Pattern,
        group: u8,
        expected: &RelayTable<Expected>,
    ) -> Traffic<'a> {
        let mut traffic =
            Traffic { relays: expected.map(|_| RelayUplink::default()), noise: [None; PARTITIONS] };
        for partition in TRAFFIC_PARTITIONS {
            let watched = expected.iter().filter(|(_, it)| it.watched >> partition & 1 == 1);
            let preambles: Vec<Preamble> = watched.map(|(relay, _)| relay).collect();
            if preambles.is_empty() {
                continue;
            }
            let place = self.place(group, partition);
            let sounding = self.estimator.sound(pattern, place, &preambles, &self.grids);
            let mut senders = Vec::new();
            let mut signatures = Vec::new();
            for (&relay, &signature) in preambles.iter().zip(&sounding.signatures) {
                if signature.present(sounding.noise) {
                    traffic.relays[relay].signatures[usize::from(partition)] = Some(signature);
                    if expected[relay].may_be_open >> partition & 1 == 1 {
                        senders.push(relay);
                        signatures.push(signature);
                    }
                }
            }
            let noise = sounding.noise * sounding.penalty;
            let combiners = Weights::separate(&signatures, noise);
            for ((relay, signature), combiner) in senders.into_iter().zip(signatures).zip(combiners) {
                let tile = Tile::combine(pattern, place, relay, &combiner, &self.grids);
                traffic.relays[relay].streams[usize::from(partition)] =
                    tile.cqich(&combiner).map(|word| Box::new(Stream { signature, tile, combiner, word }));
            }
            traffic.noise[usize::from(partition)] = Some(noise);
        }
        traffic.relays.iter_mut().for_each(|(_, uplink)| uplink.synchronise(pattern));
        traffic
    }

    /// The ULA messages of these relays.
    pub fn ula_messages(
        &mut self,
        pattern: &Pattern,
        group: u8,
        mut relays: Vec<Preamble>,
    ) -> Vec<(Preamble, Ula)> {
        let place = self.place(group, ACCESS_PARTITION);
        // One preamble at a time, as fitting all eight at once would leave too little to measure the noise by.
        relays.retain(|&relay| {
            let sounding = self.estimator.sound(pattern, place, &[relay], &self.grids);
            sounding.signatures[0].present(sounding.noise)
        });
        if relays.is_empty() {
            return Vec::new();
        }
        let sounding = self.estimator.sound(pattern, place, &relays, &self.grids);
        let combiners = Weights::separate(&sounding.signatures, sounding.noise * sounding.penalty);
        let read = |(relay, combiner)| {
            let mut slot = Symbols::default();
            Tile::combine(pattern, place, relay, combiner, &self.grids).take(0..1, combiner, &mut slot);
            Some((relay, Ula::from_bytes(self.control.decode(&slot)?)?))
        };
        relays.into_iter().zip(&combiners).filter_map(read).collect()
    }

    pub fn codeword(&self, pattern: &Pattern, group: u8) -> Option<Codeword> {
        let detection = detect_codeword(pattern, self.place(group, ACCESS_PARTITION), &self.grids)?;
        Some(Codeword {
            code: detection.code,
            offsets: Offsets { time_us: detection.delay_us, frequency_hz: detection.frequency_hz },
            snr: Db::from_ratio(detection.signature.power() / detection.noise),
        })
    }
}
