//! Whether chance explains a difference between two sets of runs.

use statrs::distribution::{ContinuousCDF, StudentsT};

/// The share of the reported changes that may be chance. With no true change, that of false alarms.
const FALSE_DISCOVERY_RATE: f64 = 0.05;

pub(super) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The variance of the mean of two values or more.
fn variance_of_mean(values: &[f64]) -> f64 {
    let (centre, count) = (mean(values), values.len() as f64);
    values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (count - 1.0) / count
}

/// The two-sided p-value of the difference of the means: by Student's test of the differences if the runs are
/// `paired`, and else by Welch's. `None` with fewer than two runs on a side.
pub(super) fn p_value(old: &[f64], new: &[f64], paired: bool) -> Option<f64> {
    if old.len() < 2 || new.len() < 2 {
        return None;
    }
    let (variance, freedom) = if paired {
        let differences: Vec<_> = old.iter().zip(new).map(|(old, new)| new - old).collect();
        (variance_of_mean(&differences), differences.len() as f64 - 1.0)
    } else {
        let parts = [old, new].map(|side| (variance_of_mean(side), side.len() as f64 - 1.0));
        let sum = parts[0].0 + parts[1].0;
        (sum, sum * sum / parts.iter().map(|(variance, freedom)| variance * variance / freedom).sum::<f64>())
    };
    let shift = (mean(new) - mean(old)).abs();
    if variance == 0.0 {
        return Some(f64::from(shift == 0.0));
    }
    let t = Some(shift / variance.sqrt()).filter(|t| t.is_finite() && freedom.is_finite())?;
    Some(2.0 * StudentsT::new(0.0, 1.0, freedom).ok()?.sf(t))
}

/// The greatest p-value that counts as a change among all of `p_values`, by Benjamini and Hochberg's rule.
/// Tested one by one, a hundred figures would raise five alarms by chance.
pub(super) fn threshold(mut p_values: Vec<f64>) -> f64 {
    p_values.sort_by(f64::total_cmp);
    let step = FALSE_DISCOVERY_RATE / p_values.len() as f64;
    let counted = p_values.iter().zip(1..).filter(|&(p, rank)| *p <= step * f64::from(rank));
    counted.last().map_or(0.0, |(p, _)| *p)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Student's sleep data, with the p-values that R's `t.test` gives.
    #[test]
    fn p_values_are_those_of_the_textbook() {
        let first = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0];
        let second = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4];
        assert!((p_value(&first, &second, true).unwrap() - 0.002_833).abs() < 1e-6);
        assert!((p_value(&first, &second, false).unwrap() - 0.079_39).abs() < 1e-5);
        assert_eq!(p_value(&[1.0], &[2.0], true), None);
        assert_eq!(p_value(&[1.0, 2.0], &[2.0, 3.0], true), Some(0.0));
    }

    #[test]
    fn one_small_p_value_among_many_is_chance() {
        let among = |small: usize| (0..100).map(|nth| if nth < small { 0.01 } else { 0.5 }).collect();
        assert_eq!((threshold(among(1)), threshold(among(30))), (0.0, 0.01));
    }
}
