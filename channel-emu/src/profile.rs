//! Power delay profiles on the sample grid.

use dot16_core::world::{DelayProfile, Fading};

use crate::propagation::power_ratio;

/// How a link's unit power divides among its paths.
#[derive(Debug, Clone)]
pub(crate) struct Profile {
    /// The amplitude of the line of sight, which shares the first tap.
    pub direct: f32,
    /// Each tap's delay in samples and its scattered amplitude, earliest first.
    pub taps: Vec<(usize, f32)>,
}

impl Profile {
    /// Delays are rounded to whole samples, and taps that then coincide are merged.
    fn new(model: DelayProfile, sample_rate: u32) -> Self {
        let direct = f64::from(model.line_of_sight);
        let mut table = model.taps.to_vec();
        table.sort_by_key(|(nanoseconds, _)| *nanoseconds);
        let total = direct + table.iter().map(|(_, db)| power_ratio(*db)).sum::<f64>();
        let mut taps = if model.line_of_sight { vec![(0, 0.0f32)] } else { Vec::new() };
        for (nanoseconds, db) in &table {
            let delay = (f64::from(*nanoseconds) * 1e-9 * f64::from(sample_rate)).round() as usize;
            let amplitude = (power_ratio(*db) / total).sqrt() as f32;
            match taps.last_mut() {
                Some(last) if last.0 == delay => last.1 = last.1.hypot(amplitude),
                _ => taps.push((delay, amplitude)),
            }
        }
        Self { direct: (direct / total).sqrt() as f32, taps }
    }

    /// The delay of the last tap.
    pub fn spread(&self) -> usize {
        self.taps.last().map_or(0, |tap| tap.0)
    }

    pub fn scatters(&self) -> bool {
        self.direct < 1.0
    }
}

/// Every profile at one sample rate.
pub(crate) struct Profiles([Profile; Fading::NAMED.len()]);

impl Profiles {
    pub fn new(sample_rate: u32) -> Self {
        Self(Fading::NAMED.map(|(_, fading)| Profile::new(fading.parameters(), sample_rate)))
    }

    pub fn get(&self, fading: Fading) -> &Profile {
        &self.0[fading as usize]
    }

    /// The longest spread of any.
    pub fn spread(&self) -> usize {
        self.0.iter().map(Profile::spread).max().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn taps_come_in_any_order_and_a_line_of_sight_gets_its_own() {
        let model = DelayProfile { line_of_sight: true, taps: &[(900, 0.0), (400, 0.0), (410, 0.0)] };
        let profile = Profile::new(model, 10_000_000);
        assert_eq!((profile.direct, profile.taps), (0.5, vec![(0, 0.0), (4, 0.5f32.sqrt()), (9, 0.5)]));
    }

    #[test]
    fn profiles_have_unit_power_and_the_published_delay_spreads() {
        let profiles = Profiles::new(1_000_000_000);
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
