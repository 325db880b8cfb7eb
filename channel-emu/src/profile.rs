//! Power delay profiles, from ITU-R M.1225, on the sample grid.

use dot16_core::world::Fading;

use crate::propagation::power_ratio;

/// The line of sight over the scattered power in Rician fading.
const RICIAN_K_DB: f64 = 10.0;

const PED_A: [(f64, f64); 4] = [(0.0, 0.0), (110.0, -9.7), (190.0, -19.2), (410.0, -22.8)];
const PED_B: [(f64, f64); 6] =
    [(0.0, 0.0), (200.0, -0.9), (800.0, -4.9), (1200.0, -8.0), (2300.0, -7.8), (3700.0, -23.9)];
const VEH_A: [(f64, f64); 6] =
    [(0.0, 0.0), (310.0, -1.0), (710.0, -9.0), (1090.0, -10.0), (1730.0, -15.0), (2510.0, -20.0)];
const VEH_B: [(f64, f64); 6] =
    [(0.0, -2.5), (300.0, 0.0), (8900.0, -12.8), (12_900.0, -10.0), (17_100.0, -25.2), (20_000.0, -16.0)];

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
    fn new(fading: Fading, sample_rate: u32) -> Self {
        let (direct, table): (f64, &[(f64, f64)]) = match fading {
            Fading::None => (1.0, &[(0.0, f64::NEG_INFINITY)]),
            Fading::Rician => (1.0, &[(0.0, -RICIAN_K_DB)]),
            Fading::PedA => (0.0, &PED_A),
            Fading::PedB => (0.0, &PED_B),
            Fading::VehA => (0.0, &VEH_A),
            Fading::VehB => (0.0, &VEH_B),
        };
        let total = direct + table.iter().map(|(_, db)| power_ratio(*db)).sum::<f64>();
        let mut taps: Vec<(usize, f32)> = Vec::new();
        for (nanoseconds, db) in table {
            let delay = (nanoseconds * 1e-9 * f64::from(sample_rate)).round() as usize;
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
pub(crate) struct Profiles([Profile; 6]);

impl Profiles {
    pub fn new(sample_rate: u32) -> Self {
        use Fading::*;
        // In the order of their declaration.
        Self([None, PedA, PedB, VehA, VehB, Rician].map(|fading| Profile::new(fading, sample_rate)))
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
