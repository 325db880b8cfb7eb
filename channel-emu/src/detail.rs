//! How much of each path a window gets. A path's cost follows its weight beside the interference and the noise.
//!
//! A path is weighed by its density: its power where it is fullest, in time and in frequency. So a narrow uplink
//! burst, or the preamble of an idle cell, counts for what it does there.

use std::ops::Range;

use dot16_dsp::{DensityMeter, Sample};

use crate::propagation::power_ratio;
use crate::scene::{Arrival, Scene};

/// A path with at least this weight keeps every tap.
const ALL_TAPS_DB: f64 = 0.0;
/// Below that it keeps two, and below this weight one.
const TWO_TAPS_DB: f64 = -7.0;
/// Some of the paths with less than this weight are raised to it, and stand in for the rest.
const STAND_IN_DB: f64 = -14.0;

/// Leaves out and thins the paths into one window after another.
#[derive(Default)]
pub(crate) struct Thinner {
    meter: DensityMeter,
}

impl Thinner {
    /// Applies the world's shortcuts to `arrivals`, and puts the weakest first, which also rounds least.
    /// `chance` lies evenly between 0 and 1, and is new for each window.
    pub fn thin(
        &mut self,
        scene: &Scene,
        arrivals: &mut Vec<Arrival>,
        noise_mw: f64,
        window: &Range<Sample>,
        chance: f64,
    ) {
        let tuning = scene.world.tuning;
        // Ties keep the order of identity.
        arrivals.sort_by(|a, b| a.power_mw.total_cmp(&b.power_mw));
        let mut allowance = tuning.prune_below_noise_db.map_or(0.0, |db| noise_mw * power_ratio(-db));
        arrivals.retain(|arrival| {
            allowance -= arrival.power_mw;
            allowance < 0.0
        });
        if !(tuning.thin_taps || tuning.thin_paths) {
            return;
        }

        let mean_mw = |arrival: &Arrival| {
            let heard = arrival.span.end.min(window.end) - arrival.span.start.max(window.start);
            arrival.power_mw * heard as f64 / (window.end - window.start) as f64
        };
        // The strongest interference is left out, as a receiver may reject it or keep clear of its tones.
        let others = arrivals.iter().filter(|arrival| !arrival.link.is_vital).map(mean_mw);
        let (sum, greatest) = others.fold((0.0, 0.0f64), |(sum, greatest), mw| (sum + mw, greatest.max(mw)));
        let floor_mw = noise_mw + (sum - greatest);
        let [all_taps, two_taps, stand_in] =
            [ALL_TAPS_DB, TWO_TAPS_DB, STAND_IN_DB].map(|db| floor_mw * power_ratio(db));

        let mut turn = chance;
        arrivals.retain_mut(|arrival| {
            if arrival.link.is_vital || arrival.power_mw >= all_taps {
                return true;
            }
            let density_mw = arrival.link.gain * self.density_mw(scene, arrival.signal);
            if tuning.thin_taps && density_mw < all_taps {
                arrival.thinned_to = Some(if density_mw < two_taps { 1 } else { 2 });
            }
            let is_downlink = scene.signals[arrival.signal].sender == arrival.link.ends[0];
            if !tuning.thin_paths || (is_downlink && arrival.link.is_measurable) || density_mw >= stand_in {
                return true;
            }
            // Each is kept with the probability that leaves its mean power as it was, and together they take
            // turns, so that a window has within one of the number that it should.
            let share = density_mw / stand_in;
            turn += share;
            let is_kept = turn >= 1.0;
            if is_kept {
                turn -= 1.0;
                arrival.link.gain /= share;
                arrival.power_mw /= share;
            }
            is_kept
        });
    }

    fn density_mw(&mut self, scene: &Scene, signal: usize) -> f64 {
        let (signal, margin) = (&scene.signals[signal], scene.margin());
        *signal.density_mw.get_or_init(|| {
            let len = (signal.span.end - signal.span.start) as usize;
            let rows: Vec<_> = signal.antennas.iter().map(|(_, words)| &words[margin..][..len]).collect();
            (f64::from(self.meter.peak(&rows)) * f64::from(signal.scale).powi(2)).max(signal.power_mw)
        })
    }
}
