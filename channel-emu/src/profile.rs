//! Power delay profiles on the sample grid.

use std::sync::LazyLock;

use dot16_core::world::{DelayProfile, Fading, OwnProfile};

use crate::propagation::power_ratio;

/// Steps in the table of the rounded spectrum's quantiles.
const QUANTILES: usize = 512;

/// How a link's unit power divides among its paths.
#[derive(Debug, Clone)]
pub(crate) struct Profile {
    /// The amplitude of the line of sight, which shares the first tap.
    pub direct: f32,
    /// Each tap's delay in samples and its scattered amplitude, earliest first.
    pub taps: Vec<(usize, f32)>,
    /// Each tap's greatest Doppler shift between ends that stand still; empty if there is none.
    pub drift_hz: Vec<f64>,
    /// The places of the taps, strongest first.
    by_power: Vec<usize>,
}

impl Profile {
    /// Delays are rounded to whole samples, and taps that then coincide are merged.
    fn new(model: DelayProfile, sample_rate: u32) -> Self {
        let mut table: Vec<_> = model.taps.iter().copied().zip(0..).collect();
        table.sort_by_key(|((nanoseconds, _), _)| *nanoseconds);
        let total: f64 = model.taps.iter().map(|(_, db)| power_ratio(*db)).sum();
        let mut profile = Self { direct: 0.0, taps: Vec::new(), drift_hz: Vec::new(), by_power: Vec::new() };
        for ((nanoseconds, db), row) in table {
            let delay = (f64::from(nanoseconds) * 1e-9 * f64::from(sample_rate)).round() as usize;
            let mut power = power_ratio(db) / total;
            if profile.taps.is_empty() {
                let scattered = power / (1.0 + model.k_factor);
                (profile.direct, power) = ((power - scattered).sqrt() as f32, scattered);
            }
            match profile.taps.last_mut() {
                Some(last) if last.0 == delay => last.1 = last.1.hypot(power.sqrt() as f32),
                _ => {
                    profile.taps.push((delay, power.sqrt() as f32));
                    profile.drift_hz.extend(model.drift_hz.get::<usize>(row));
                }
            }
        }
        let mut by_power: Vec<_> = (0..profile.taps.len()).collect();
        by_power.sort_by(|&a, &b| profile.power(b).total_cmp(&profile.power(a)));
        Self { by_power, ..profile }
    }

    fn power(&self, tap: usize) -> f32 {
        self.taps[tap].1.powi(2) + if tap == 0 { self.direct.powi(2) } else { 0.0 }
    }

    /// The places of its `most` strongest taps, and the factor on their amplitudes that gives them all its power.
    pub fn strongest(&self, most: Option<usize>) -> (&[usize], f32) {
        match most.and_then(|most| self.by_power.get(..most)) {
            Some(kept) => (kept, kept.iter().map(|&tap| self.power(tap)).sum::<f32>().sqrt().recip()),
            None => (&self.by_power, 1.0),
        }
    }

    /// The delay of the last tap.
    pub fn spread(&self) -> usize {
        self.taps.last().map_or(0, |tap| tap.0)
    }

    pub fn scatters(&self) -> bool {
        self.direct < 1.0
    }
}

/// The x, within ±1, below which the SUI models' rounded spectrum 1 − 1.72 x² + 0.785 x⁴ has that share of its power.
pub(crate) fn rounded_spectrum(share: f64) -> f64 {
    static TABLE: LazyLock<[f64; QUANTILES + 1]> = LazyLock::new(|| {
        let area = |x: f64| x - 1.72 / 3.0 * x.powi(3) + 0.785 / 5.0 * x.powi(5);
        std::array::from_fn(|step| {
            let wanted = (2.0 * step as f64 / QUANTILES as f64 - 1.0) * area(1.0);
            (1..40).fold(0.0, |x, halving| x + 0.5f64.powi(halving).copysign(wanted - area(x)))
        })
    });
    let place = share * QUANTILES as f64;
    let step = (place as usize).min(QUANTILES - 1);
    TABLE[step] + (TABLE[step + 1] - TABLE[step]) * (place - step as f64)
}

/// Every profile at one sample rate: the built-in ones, then the world's own.
pub(crate) struct Profiles {
    all: Vec<Profile>,
    spread: usize,
}

impl Profiles {
    pub fn new(sample_rate: u32, own: &[OwnProfile]) -> Self {
        let built_in = Fading::NAMED.into_iter().filter_map(|(_, fading)| fading.parameters());
        let mut all: Vec<_> = built_in.map(|model| Profile::new(model, sample_rate)).collect();
        all.extend(own.iter().map(|OwnProfile { taps, k_factor, .. }| {
            Profile::new(DelayProfile { taps, k_factor: *k_factor, drift_hz: &[] }, sample_rate)
        }));
        Self { spread: all.iter().map(Profile::spread).max().unwrap_or(0), all }
    }

    /// A profile that the world lacks is a line of sight.
    pub fn get(&self, fading: Fading) -> &Profile {
        let place = match fading {
            Fading::Own(place) => Some(Fading::NAMED.len() + usize::from(place)),
            _ => Fading::NAMED.iter().position(|named| named.1 == fading),
        };
        place.and_then(|place| self.all.get(place)).unwrap_or(&self.all[0])
    }

    /// The longest spread of any.
    pub fn spread(&self) -> usize {
        self.spread
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn taps_come_in_any_order_and_the_earliest_has_the_line_of_sight() {
        let model = DelayProfile {
            taps: &[(900, 0.0), (400, 0.0), (0, 0.0), (410, 0.0)],
            k_factor: f64::INFINITY,
            drift_hz: &[],
        };
        let profile = Profile::new(model, 10_000_000);
        assert_eq!((profile.direct, profile.taps), (0.5, vec![(0, 0.0), (4, 0.5f32.sqrt()), (9, 0.5)]));
    }

    #[test]
    fn profiles_have_unit_power_and_the_published_delay_spreads() {
        let profiles = Profiles::new(1_000_000_000, &[]);
        for (fading, spread_ns) in
            [(Fading::PedA, 46.0), (Fading::PedB, 633.0), (Fading::VehA, 370.0), (Fading::VehB, 4001.0)]
        {
            let moment = |order| -> f32 {
                let taps = profiles.get(fading).taps.iter();
                taps.map(|(delay, amplitude)| (*delay as f32).powi(order) * amplitude.powi(2)).sum()
            };
            assert!((moment(0) - 1.0).abs() < 1e-6);
            assert!(((moment(2) - moment(1).powi(2)).sqrt() - spread_ns).abs() < 1.0, "{fading:?}");
        }
    }
}
