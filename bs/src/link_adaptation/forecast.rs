//! The SINR to expect in the next frames, from a series of reports.

use dot16_core::Db;

/// What a report counts for in the mean, and in the estimate of how well one report foretells the next.
const MEAN_WEIGHT: f32 = 0.1;
const LIKENESS_WEIGHT: f32 = 0.05;
/// What steps of 1 dB add to the variance. It also makes a newcomer's latest report count.
const ROUNDING: f32 = 0.1;

/// A slow mobile's latest report still holds when its burst is sent. A fast one's says no more than the mean does.
#[derive(Debug, Clone, Copy)]
pub(super) struct Forecast {
    /// The latest first.
    recent: [f32; 3],
    mean: f32,
    variance: f32,
    /// Of each report's distance from the mean with the last one's.
    covariance: f32,
    reports: u32,
}

impl Forecast {
    pub fn new(report: Db) -> Self {
        Self { recent: [report.0; _], mean: report.0, variance: 0.0, covariance: 0.0, reports: 1 }
    }

    pub fn report(&mut self, report: Db) {
        self.reports = self.reports.saturating_add(1);
        let (before, now) = (self.recent[0] - self.mean, report.0 - self.mean);
        self.variance += LIKENESS_WEIGHT * (now * now - self.variance);
        self.covariance += LIKENESS_WEIGHT * (before * now - self.covariance);
        self.mean += MEAN_WEIGHT.max((self.reports as f32).recip()) * now;
        self.recent = [report.0, self.recent[0], self.recent[1]];
    }

    pub fn latest(&self) -> Db {
        Db(self.recent[0])
    }

    pub fn expected(&self) -> Db {
        let likeness = ((self.covariance + ROUNDING) / (self.variance + ROUNDING)).clamp(0.0, 1.0);
        // After a step the mean lags, so the forecast keeps within the recent reports.
        let [least, most] =
            [f32::min, f32::max].map(|pick| self.recent.into_iter().fold(self.recent[0], pick));
        Db((self.mean + likeness * (self.recent[0] - self.mean)).clamp(least, most))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(reports: impl Iterator<Item = f32>) -> f32 {
        let mut forecast = Forecast::new(Db(10.0));
        reports.for_each(|report| forecast.report(Db(report)));
        forecast.expected().0
    }

    #[test]
    fn it_follows_slow_fading_and_steps_and_averages_fast_fading() {
        let fading = |step: f32| (0..=100).map(move |at| 10.0 + 3.0 * (step * (100 - at) as f32).cos());
        assert!((after(fading(0.3)) - 13.0).abs() < 0.4);
        assert!((after(fading(2.0)) - 10.0).abs() < 0.4);
        assert_eq!(after(fading(2.0).chain([-2.0; 3])), -2.0);
    }
}
