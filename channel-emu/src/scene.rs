//! Everything that a receiver needs to know in a round. Threads share it and none changes it.

use std::ops::Range;
use std::sync::OnceLock;

use dot16_core::world::World;
use dot16_dsp::{Kernel, Sample, TILE, Word};

use crate::links::{Links, MeanLink};
use crate::profile::Profiles;
use crate::propagation::{delay, distance};
use crate::station::Station;

/// A burst at its nominal carrier, with times on the run's clock.
pub(crate) struct Signal {
    /// An index of [`Scene::stations`].
    pub sender: usize,
    pub span: Range<Sample>,
    pub carrier_hz: f64,
    /// The mean, over all antennas together.
    pub power_mw: f64,
    /// The power that it would have if all its band and time were as full as the fullest, once a receiver asks.
    pub density_mw: OnceLock<f64>,
    /// The greatest magnitude of an I or Q value.
    pub peak: f64,
    /// The amplitude of one integer step of its samples.
    pub scale: f32,
    /// Each antenna that is not silent, and its samples between two margins.
    pub antennas: Vec<(usize, Vec<Word>)>,
}

/// The world in one round.
pub(crate) struct Scene {
    pub world: World,
    pub kernel: Kernel,
    pub round: Range<Sample>,
    /// The world's radios, then its interferers.
    pub stations: Vec<Station>,
    pub links: Links,
    pub profiles: Profiles,
    /// In order of round, sender and time.
    pub signals: Vec<Signal>,
}

/// The way from a signal to a receiver.
#[derive(Debug, Clone)]
pub(crate) struct Arrival {
    /// An index of [`Scene::signals`].
    pub signal: usize,
    pub link: MeanLink,
    /// From the first sample on the first tap to the last on the last.
    pub span: Range<Sample>,
    /// Its mean power at the receiver.
    pub power_mw: f64,
    /// How many of its strongest taps carry all its power, if it does not keep them all.
    pub thinned_to: Option<usize>,
}

impl Scene {
    /// Zeros on each side of a signal: enough that no tap of any tile that touches it reads beyond them.
    pub fn margin(&self) -> usize {
        (self.profiles.spread() + TILE).next_multiple_of(TILE)
    }

    /// How `signal` reaches `receiver`, if any of it does so on that carrier within `window`.
    pub fn arrival(
        &self,
        signal: usize,
        receiver: usize,
        carrier_hz: f64,
        window: &Range<Sample>,
    ) -> Option<Arrival> {
        let Signal { sender, ref span, carrier_hz: sent_hz, power_mw, .. } = self.signals[signal];
        if sender == receiver || sent_hz != carrier_hz || span.start >= window.end {
            return None;
        }
        // Most bursts of the round before have passed, which shows without working out their links.
        let ends = [sender, receiver].map(|end| self.stations[end].position());
        let echo = || {
            delay(&self.world, distance(ends[0], ends[1])).saturating_add(self.profiles.spread() as Sample)
        };
        if span.end <= window.start && span.end.saturating_add(echo()) <= window.start {
            return None;
        }
        let link = self.links.between(&self.world, &self.stations, [sender, receiver], carrier_hz);
        let spread = self.profiles.get(link.fading).spread() as Sample;
        let span = span.start.checked_add(link.delay)?..(span.end + spread).checked_add(link.delay)?;
        (span.end > window.start && span.start < window.end && link.gain.is_normal()).then_some(Arrival {
            signal,
            link,
            span,
            power_mw: link.gain * power_mw,
            thinned_to: None,
        })
    }
}
