//! Everything that a receiver needs to know in a round. Threads share it and none changes it.

use std::collections::BTreeMap;
use std::ops::Range;

use dot16_core::world::{Fading, World};
use dot16_dsp::{Kernel, Sample, TILE, Word};

use crate::profile::Profiles;
use crate::propagation::{Overridden, SPEED_OF_LIGHT, ShadowField, distance, is_above, loss_db, power_ratio};
use crate::station::Station;

/// A burst at its nominal carrier, with times on the run's clock.
pub(crate) struct Signal {
    /// An index of [`Scene::stations`].
    pub sender: usize,
    pub span: Range<Sample>,
    pub carrier_hz: f64,
    /// The mean, over all antennas together.
    pub power_mw: f64,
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
    /// By pair of stations, the lower index first.
    pub overrides: BTreeMap<[usize; 2], Overridden>,
    pub shadowing: ShadowField,
    pub profiles: Profiles,
    /// In order of round, sender and time.
    pub signals: Vec<Signal>,
}

/// The way from a signal to a receiver.
#[derive(Debug, Clone)]
pub(crate) struct Arrival {
    /// An index of [`Scene::signals`].
    pub signal: usize,
    /// The stations in the link's own order, which is the same in both directions: the upper one first.
    pub ends: [usize; 2],
    pub fading: Fading,
    /// The mean power gain.
    pub gain: f64,
    /// From the first sample on the first tap to the last on the last.
    pub span: Range<Sample>,
}

impl Scene {
    /// Zeros on each side of a signal: enough that no tap of any tile that touches it reads beyond them.
    pub fn margin(&self) -> usize {
        (self.profiles.spread() + TILE).next_multiple_of(TILE)
    }

    /// The whole samples that light takes over `metres`.
    pub fn delay(&self, metres: f64) -> Sample {
        (metres / SPEED_OF_LIGHT * f64::from(self.world.sample_rate)).round() as Sample
    }

    /// How `signal` reaches `receiver`, if any of it does so on that carrier within `window`.
    pub fn arrival(
        &self,
        signal: usize,
        receiver: usize,
        carrier_hz: f64,
        window: &Range<Sample>,
    ) -> Option<Arrival> {
        let Signal { sender, ref span, carrier_hz: sent_hz, .. } = self.signals[signal];
        if sender == receiver || sent_hz != carrier_hz || span.start >= window.end {
            return None;
        }
        let downlink = is_above(&self.stations[sender].radio, &self.stations[receiver].radio);
        let ends = if downlink { [sender, receiver] } else { [receiver, sender] };
        let places = ends.map(|end| (&self.stations[end].radio, self.stations[end].fixes[0].position));
        let set =
            self.overrides.get(&[sender.min(receiver), sender.max(receiver)]).copied().unwrap_or_default();
        let fading = set.fading.or_else(|| self.interferer_fading(sender)).unwrap_or(self.world.fading);
        let delay = self.delay(distance(places[0].1, places[1].1));
        let spread = self.profiles.get(fading).spread() as Sample;
        let span = span.start.checked_add(delay)?..(span.end + spread).checked_add(delay)?;
        if span.end <= window.start || span.start >= window.end {
            return None;
        }
        let shadowing = [&self.shadowing, &self.stations[ends[0]].shadowing];
        let gain = power_ratio(-loss_db(&self.world, places, carrier_hz, set.strength, shadowing));
        gain.is_normal().then_some(Arrival { signal, ends, fading, gain, span })
    }

    fn interferer_fading(&self, station: usize) -> Option<Fading> {
        Some(self.world.interferers.get(station.checked_sub(self.world.radios.len())?)?.fading)
    }
}
