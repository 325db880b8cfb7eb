//! The downlink zone at a relay.

use dot16_bs::relay::{Journal, partitions};
use dot16_core::relay::{RelayEvent, RelayStatus};
use dot16_dsp::IqBlock;
use dot16_phy::aas::cqich::PowerCommand;
use dot16_phy::aas::{
    ACCESS_PARTITION, BURSTS, Correction, DLA_PREAMBLE, Dla, Drift, Iuc, Pattern, Pmap, Sounding, Symbols,
    Tile, Weights,
};

use super::Client;

/// The shares of each frame's measured errors that the downlink's timing and tuning take up.
const TIMING_GAIN: f32 = 0.1;
const FREQUENCY_GAIN: f32 = 0.2;
/// An SINR this far from its target asks for a large step.
const LARGE_ERROR_DB: f32 = 2.0;
/// The weight of a frame in the averages that are reported.
const SMOOTHING: f32 = 0.2;

/// The relay's own stream in one partition.
struct Stream<'a> {
    sounding: Sounding,
    combiner: Weights,
    tile: Tile<'a>,
}

impl Client {
    /// The stream with `preamble` in a partition, if it is there.
    fn stream<'a>(&mut self, pattern: &'a Pattern, partition: u8, preamble: u8) -> Option<Stream<'a>> {
        let place = self.place(partition);
        let sounding = self.estimator.sound(pattern, place, &[preamble], &self.heard);
        let combiner = sounding.signatures[0].present(sounding.noise).then(|| Weights::reject(&sounding))?;
        Some(Stream {
            tile: Tile::combine(pattern, place, preamble, &combiner, &self.heard),
            sounding,
            combiner,
        })
    }

    pub(super) fn receive(&mut self, heard: &[IqBlock], journal: &mut Journal, status: &mut RelayStatus) {
        let pattern = &self.zone.downlink.clone();
        pattern.demodulate(&mut self.ofdm, heard, self.radio.downlink_start(self.frame), &mut self.heard);
        if let Some(tunnel) = &mut self.tunnel {
            tunnel.tick(self.frame);
        }
        let mut access = self.stream(pattern, ACCESS_PARTITION, DLA_PREAMBLE);
        let mut bursts: [Vec<_>; BURSTS] = std::array::from_fn(|burst| {
            partitions(self.grants.open(burst))
                .map(|at| self.stream(pattern, at, self.access.preamble))
                .collect()
        });

        let (mut drift, mut delay, mut power) = (Drift::default(), 0.0, 0.0);
        for stream in access.iter().chain(bursts.iter().flatten().flatten()) {
            drift.add_pilots(&stream.tile, &stream.combiner);
            // A beam undoes the paths' delays, and so shows the timing better than the access partition does.
            let weight = stream.combiner.sinr_db().clamp(1.0, 10.0);
            delay += weight * stream.sounding.signatures[0].delay_us();
            power += weight;
        }
        let radians = drift.radians(pattern);
        self.radio.track(TIMING_GAIN * delay / power, FREQUENCY_GAIN * pattern.frequency_hz(radians));
        for stream in access.iter_mut().chain(bursts.iter_mut().flatten().flatten()) {
            stream.tile.derotate(radians);
            stream.tile.follow_pilots(&mut stream.combiner);
        }

        for (index, streams) in bursts.iter().enumerate() {
            self.receive_burst(index, streams, journal, status);
        }
        let probes = self.grants.obey(self.radio.tone_dbm);
        if !probes.is_empty() {
            journal.event(RelayEvent::Probe { frame: journal.air_frame(), partitions: probes });
        }
        // Every burst's PMAP has the same adjustments, which are made once.
        if let Some(pmap) = self.grants.bursts.iter().flatten().find_map(|burst| burst.pmap) {
            (self.last_pmap, self.last_preamble) = (self.frame, self.frame);
            self.radio.correct(Correction {
                time_us: pmap.range.step() * self.settings.dt_us,
                frequency_hz: -pmap.frequency.step() * self.settings.df_hz,
                power_db: 0.0,
            });
        }
        if let Some(stream) = access {
            self.receive_access(&stream, pattern.slots(), journal);
        }
    }

    fn receive_access(&mut self, stream: &Stream, slots: usize, journal: &mut Journal) {
        self.last_preamble = self.frame;
        self.open_loop(stream.sounding.signatures[0].power() / self.heard.len() as f32);
        for slot in 0..slots {
            if self.access.expects_answer() {
                let mut symbols = Symbols::default();
                stream.tile.take(slot..slot + 1, &stream.combiner, &mut symbols);
                if let Some(payload) = self.control.decode(&symbols) {
                    self.answered(Dla::from_bytes(payload), journal);
                }
            }
        }
    }

    fn receive_burst(
        &mut self,
        index: usize,
        streams: &[Option<Stream>],
        journal: &Journal,
        status: &mut RelayStatus,
    ) {
        let (open, slots) = (self.grants.open(index), self.zone.downlink.slots());
        let (Some(burst), Some(tunnel)) = (&mut self.grants.bursts[index], &mut self.tunnel) else { return };
        burst.decoded = false;
        burst.pmap = streams.first().and_then(Option::as_ref).and_then(|anchor| {
            let mut slot = Symbols::default();
            anchor.tile.take(0..1, &anchor.combiner, &mut slot);
            self.control.decode(&slot).map(Pmap::from_bytes)
        });
        *if burst.pmap.is_some() { &mut status.pmaps } else { &mut status.pmap_errors } += 1;
        burst.diuc = burst.pmap.map_or(burst.diuc, |pmap| Iuc::new(pmap.diuc));

        let (target_db, mut total_db) = (burst.target.sinr_db(burst.diuc), 0.0);
        let mut symbols = Symbols::default();
        for (position, (partition, stream)) in partitions(open).zip(streams).enumerate() {
            let (first, mut sinr_db) = (usize::from(position == 0), 0.0);
            match stream {
                Some(stream) => {
                    stream.tile.take(first..slots, &stream.combiner, &mut symbols);
                    sinr_db = stream.combiner.sinr_db();
                }
                None => symbols.erase(slots - first),
            }
            total_db += sinr_db;
            if let Some(holding) = &mut self.grants.holdings[usize::from(partition)] {
                holding.command = PowerCommand::for_error(sinr_db - target_db, LARGE_ERROR_DB);
            }
        }
        let Some(pmap) = burst.pmap else { return };
        let sinr_db = total_db / streams.len() as f32;
        for (mean, value) in
            [(&mut status.dl_sinr_db, sinr_db), (&mut status.dl_power_error_db, sinr_db - target_db)]
        {
            *mean = Some(mean.map_or(value, |mean| mean + SMOOTHING * (value - mean)));
        }
        let (heard, counters) = ((burst.diuc, &symbols), &mut status.relay_dl_harq);
        let reception =
            burst.receiver.receive(journal.frame, heard, pmap.dl_retransmission, &mut self.decoder, counters);
        let Some(reception) = reception else { return };
        if !pmap.dl_retransmission {
            burst.target.learn(reception.pdus.is_some());
        }
        if let Some(pdus) = reception.pdus {
            burst.decoded = true;
            status.tunnel_dl_bytes += tunnel.accept(&pdus) as u64;
        }
    }
}
