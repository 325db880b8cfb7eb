//! From the blocks at a tapped radio to an unbroken run of samples on the run's clock.

use std::ops::Range;

use dot16_channel::Tapped;
use dot16_core::Burst;
use dot16_core::world::{Radio, Role, World};
use dot16_dsp::{Iq, IqBlock, Kernel, Mixer, Sample};

/// Which of a radio's samples are wanted.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// What reaches its antennas, whether it listens or not.
    Heard,
    /// What it sends.
    Sent,
}

/// How a radio's antennas become channels.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Antennas {
    /// One channel: what the first antenna hears, or the sum of what all send.
    One,
    /// A channel for each.
    All,
}

/// One round of a [`Probe`].
#[derive(Debug, Clone)]
pub(crate) struct Stretch {
    /// The round, on the run's clock.
    pub span: Range<Sample>,
    /// Every channel's sample of one instant after another.
    pub samples: Vec<Iq>,
    /// When each block began, and the carrier that it is centred on.
    pub carriers: Vec<(Sample, f64)>,
}

/// Follows one radio. Its fine retuning is undone, so that the samples are those of a radio with the same
/// oscillator that stays on the nominal carrier.
pub struct Probe {
    radio: Radio,
    side: Side,
    channels: usize,
    sample_rate: f64,
    carriers: Vec<f64>,
    /// When the cells begin frame 0, on the run's clock.
    pub(crate) first_frame: Sample,
    tuned_hz: f64,
    /// How far the retuned oscillator has run ahead, at the instant `since` of the radio's clock.
    turns: f64,
    since: Sample,
    /// Bursts that go on beyond the last round.
    unfinished: Vec<Burst>,
}

impl Probe {
    /// A probe on `radio`, which the hub must tap: continuously, for what it hears.
    pub fn new(world: &World, radio: &Radio, side: Side, antennas: Antennas) -> Self {
        let mut carriers: Vec<f64> = world.radios.iter().map(|radio| radio.frequency_hz).collect();
        carriers.sort_by(f64::total_cmp);
        carriers.dedup();
        let cell = world.radios.iter().find(|radio| radio.role == Role::Base);
        Self {
            radio: radio.clone(),
            side,
            channels: if antennas == Antennas::All { radio.antennas.clamp(1, 8).into() } else { 1 },
            sample_rate: world.sample_rate.into(),
            carriers,
            first_frame: cell.map_or(0, |cell| -cell.clock_offset),
            tuned_hz: radio.frequency_hz,
            turns: 0.0,
            since: radio.clock_offset,
            unfinished: Vec::new(),
        }
    }

    pub(crate) fn side(&self) -> Side {
        self.side
    }

    pub(crate) fn radio(&self) -> &Radio {
        &self.radio
    }

    pub(crate) fn channels(&self) -> usize {
        self.channels
    }

    /// The radio's samples in this round, if it took part and the round touches `wanted`.
    pub(crate) fn round(&mut self, taps: &[Tapped], wanted: &Range<Sample>) -> Option<Stretch> {
        let tapped = taps.iter().find(|tapped| tapped.node == self.radio.id)?;
        let blocks: Vec<(f64, IqBlock)> = match self.side {
            Side::Heard => {
                let mut tuned_hz = self.tuned_hz;
                let mut tuned = |block: &IqBlock| {
                    let window = tapped.windows.iter().find(|window| window.span.contains(&block.start));
                    tuned_hz = window.map_or(tuned_hz, |window| window.frequency_hz);
                    (tuned_hz, block.clone())
                };
                tapped.heard.iter().map(&mut tuned).collect()
            }
            Side::Sent => {
                self.unfinished.retain(|burst| burst.samples.end() > tapped.span.start);
                self.unfinished.extend(tapped.sent.iter().cloned());
                self.unfinished.sort_by_key(|burst| burst.samples.start);
                self.unfinished.iter().map(|burst| (burst.frequency_hz, burst.samples.clone())).collect()
            }
        };
        let offset = self.radio.clock_offset;
        let span = tapped.span.start - offset..tapped.span.end - offset;
        let mut stretch = (span.start < wanted.end && wanted.start < span.end).then(|| {
            let samples = vec![Iq::ZERO; (span.end - span.start) as usize * self.channels];
            Stretch { span, samples, carriers: Vec::new() }
        });
        for (frequency_hz, block) in blocks {
            let part = block.start.max(tapped.span.start)..block.end().min(tapped.span.end);
            if !part.is_empty() {
                self.turns =
                    (self.turns + self.turns_per_sample() * (part.start - self.since) as f64).fract();
                (self.since, self.tuned_hz) = (part.start, frequency_hz);
                stretch.iter_mut().for_each(|stretch| self.add(&block, part.clone(), stretch));
            }
        }
        stretch
    }

    fn carrier_hz(&self) -> f64 {
        let gap = |carrier_hz: &f64| (carrier_hz - self.tuned_hz).abs();
        let near = self.carriers.iter().copied().filter(|hz| gap(hz) < self.sample_rate / 2.0);
        near.min_by(|a, b| gap(a).total_cmp(&gap(b))).unwrap_or(self.tuned_hz)
    }

    fn turns_per_sample(&self) -> f64 {
        (self.tuned_hz - self.carrier_hz()) / self.sample_rate
    }

    /// Adds `part` of `block`, which is on the radio's clock.
    fn add(&self, block: &IqBlock, part: Range<Sample>, stretch: &mut Stretch) {
        let start = part.start - self.radio.clock_offset;
        stretch.carriers.push((start, self.carrier_hz()));
        let mixer = Mixer::new(Kernel::best(), self.turns, self.turns_per_sample());
        let antennas = if self.side == Side::Sent { 8 } else { self.channels };
        let mut row = vec![Iq::ZERO; (part.end - part.start) as usize];
        for antenna in (0..antennas).filter(|antenna| block.antenna_mask() >> antenna & 1 == 1) {
            block.read(antenna, part.start, &mut row);
            let first = (start - stretch.span.start) as usize * self.channels + antenna % self.channels;
            mixer.clone().shift(&mut row);
            let out = stretch.samples[first..].iter_mut().step_by(self.channels);
            out.zip(&row).for_each(|(out, sample)| *out += sample);
        }
    }
}

#[cfg(test)]
mod tests {
    use dot16_channel::{Hub, Tap, plain_radio, plain_world};
    use dot16_core::{NodeId, Output, Window};

    use super::*;

    #[test]
    fn a_tone_stays_whole_through_retuning_pauses_and_rounds() {
        let base = Radio { antennas: 2, ..plain_radio(NodeId(1), "base", Role::Base, 2.5e9) };
        let mobile = Radio { clock_offset: 777, ..plain_radio(NodeId(2), "mobile", Role::Mobile, 2.5e9) };
        let world = plain_world(vec![base, mobile]);
        let mut sent = Probe::new(&world, &world.radios[0], Side::Sent, Antennas::All);
        let mut heard = Probe::new(&world, &world.radios[1], Side::Heard, Antennas::One);
        let mut hub = Hub::new(world);
        hub.tap(NodeId(1), Some(Tap::Windows));
        hub.tap(NodeId(2), Some(Tap::Continuous));
        let mut bursts =
            vec![Burst { frequency_hz: 2.5e9, samples: IqBlock::pack(0, 0b10, &[Iq::ONE; 56_000]) }];
        let mut all = [Vec::new(), Vec::new()];
        for (offset_hz, span) in [(4321.0, 2000..9000), (-999.0, 40_000..41_000)] {
            let windows = vec![Window { frequency_hz: 2.5e9 + offset_hz, span }];
            hub.finish([
                (NodeId(1), Output { bursts: std::mem::take(&mut bursts), ..Output::default() }),
                (NodeId(2), Output { windows, ..Output::default() }),
            ]);
            let taps = hub.take_tapped();
            for (probe, all) in [&mut sent, &mut heard].into_iter().zip(&mut all) {
                all.extend(probe.round(&taps, &(0..Sample::MAX)).unwrap().samples);
            }
        }
        let [sent, heard] = all;
        assert_eq!((sent.len(), heard.len()), (112_000, 56_000));
        assert!(sent.chunks(2).all(|pair| pair[0] == Iq::ZERO && (pair[1] - Iq::ONE).norm() < 1e-4));
        assert!(heard.iter().all(|sample| (sample / heard[0] - Iq::ONE).norm() < 1e-2));
    }
}
