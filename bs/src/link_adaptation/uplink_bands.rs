//! How each LRU of one uplink stands to the mean, as the mobile's own bursts have shown it.
//!
//! Fading and the neighbours' bursts both last for some frames. How much of a measurement still holds at each age is
//! learnt from the bursts that return to an LRU, so nothing is assumed of a mobile's speed.

use std::ops::Range;

use dot16_core::{Db, FrameCount};

/// The greatest age, in frames, in each class. What is older is in one more class, and says nothing.
const AGES: [u32; 5] = [1, 3, 7, 15, 63];
/// The most of a deviation that is trusted in each class.
const MOST_TRUST: [f32; AGES.len() + 1] = [0.95, 0.9, 0.8, 0.6, 0.4, 0.0];
/// The share of any deviation that is put down to the mean. Without it, a wrong mean passes for a steady channel.
const MEAN_SHARE: f32 = 0.1;
/// What one burst counts for in a class's statistics.
const WEIGHT: f32 = 0.04;
/// A class is doubted until its measurements have been this far from the mean, in square decibels.
const DOUBT: f32 = 0.5;
/// The standard deviations of its error by which a forecast is lowered.
const CAUTION: f32 = 0.6;
/// The share of a deviation that the LRU beside a burst is taken to have.
const SPILL: f32 = 0.5;
const GREATEST_DEVIATION_DB: f32 = 15.0;

/// Sums over the measurements that followed an earlier one by the ages of one class.
#[derive(Debug, Clone, Copy, Default)]
struct Moments {
    product: f32,
    earlier_square: f32,
    error_square: f32,
    weight: f32,
}

/// The forecast that a class's moments give.
#[derive(Debug, Clone, Copy, Default)]
struct Forecast {
    /// The share of a deviation that remains.
    trust: f32,
    margin_db: f32,
}

#[derive(Debug, Clone, Default)]
pub(super) struct UlBands {
    /// For each LRU, the last deviation in decibels, and its frame.
    seen: Vec<Option<(f32, FrameCount)>>,
    moments: [Moments; AGES.len() + 1],
    forecasts: [Forecast; AGES.len() + 1],
}

impl UlBands {
    /// An LRU's last deviation, and the class of its age.
    fn last(&self, lru: usize, now: FrameCount) -> (f32, usize) {
        let Some(&Some((deviation, then))) = self.seen.get(lru) else { return (0.0, AGES.len()) };
        (deviation, AGES.partition_point(|&age| age < now.since(then)))
    }

    /// What to count on in an LRU, against the mean.
    pub fn offset(&self, lru: usize, now: FrameCount) -> Db {
        let (deviation, class) = self.last(lru, now);
        Db(self.forecasts[class].trust * deviation - self.forecasts[class].margin_db)
    }

    /// The same for an LRU of which nothing is known.
    pub fn blind_offset(&self) -> Db {
        Db(-self.forecasts[AGES.len()].margin_db)
    }

    /// Takes in the deviations of a burst's LRUs. Gives what they show of an error in the mean.
    pub fn measure(
        &mut self,
        lrus: Range<usize>,
        deviations: impl Iterator<Item = Db>,
        now: FrameCount,
    ) -> Db {
        self.seen.resize(self.seen.len().max(lrus.end + 1), None);
        let (mut sums, mut surprise) = ([Moments::default(); AGES.len() + 1], 0.0);
        for (lru, deviation) in lrus.clone().zip(deviations) {
            let deviation = deviation.max(Db(-GREATEST_DEVIATION_DB)).min(Db(GREATEST_DEVIATION_DB)).0;
            let (earlier, class) = self.last(lru, now);
            let trust = self.forecasts[class].trust;
            let (error, sum) = (deviation - trust * earlier, &mut sums[class]);
            sum.product += deviation * earlier;
            sum.earlier_square += earlier * earlier;
            sum.error_square += error * error;
            sum.weight += 1.0;
            // An LRU that was chosen for being good says little about the others.
            surprise += MEAN_SHARE * deviation + (1.0 - MEAN_SHARE) * (1.0 - trust) * error;
            self.seen[lru] = Some((deviation, now));
        }
        for (class, sum) in sums.into_iter().enumerate().filter(|(_, sum)| sum.weight > 0.0) {
            self.learn(class, sum, lrus.len());
        }
        for (edge, beside) in [(lrus.start, lrus.start.wrapping_sub(1)), (lrus.end - 1, lrus.end)] {
            if beside < self.seen.len() && self.last(beside, now).1 > 1 {
                self.seen[beside] = self.seen[edge].map(|(deviation, then)| (SPILL * deviation, then));
            }
        }
        Db(surprise / lrus.len() as f32)
    }

    /// Takes in what some of a burst's `lrus` add to a class.
    fn learn(&mut self, class: usize, sum: Moments, lrus: usize) {
        let (moments, step) = (&mut self.moments[class], WEIGHT / lrus as f32);
        let kept = 1.0 - step * sum.weight;
        moments.product = kept * moments.product + step * sum.product;
        moments.earlier_square = kept * moments.earlier_square + step * sum.earlier_square;
        moments.error_square = kept * moments.error_square + step * sum.error_square;
        moments.weight = kept * moments.weight + step * sum.weight;
        let trust = (moments.product / (moments.earlier_square + DOUBT)).clamp(0.0, MOST_TRUST[class]);
        let margin_db = CAUTION * (moments.error_square / moments.weight.max(4.0 * WEIGHT)).sqrt();
        self.forecasts[class] = Forecast { trust, margin_db };
        // Knowing an LRU is never worse than not knowing it, and a class that has not been tried is as not knowing.
        let blind_db = self.forecasts[AGES.len()].margin_db;
        for (forecast, moments) in self.forecasts.iter_mut().zip(&self.moments) {
            forecast.margin_db =
                if moments.weight < 4.0 * WEIGHT { blind_db } else { forecast.margin_db.min(blind_db) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is forecast for LRU 0 after it has been 6 dB up, in a channel that changes sides every so many frames.
    fn forecast_after(lasts: u32) -> f32 {
        let mut bands = UlBands::default();
        for frame in 0..=400 {
            let deviation = Db(if (frame / lasts).is_multiple_of(2) { 6.0 } else { -6.0 });
            bands.measure(0..1, [deviation].into_iter(), FrameCount(frame));
        }
        assert_eq!(bands.offset(0, FrameCount(500)), bands.blind_offset());
        (bands.offset(0, FrameCount(401)) - bands.blind_offset()).0
    }

    #[test]
    fn a_measurement_is_trusted_as_far_as_the_channel_has_held_still() {
        assert!(forecast_after(40) > 4.5);
        assert!(forecast_after(1).abs() < 0.5);
    }
}
