//! Student's t-tests, at a level that suits the hundreds of figures in one comparison.

/// Degrees of freedom, and the t that chance exceeds once in a thousand times, on either side.
const CRITICAL_T: [(usize, f64); 13] = [
    (1, 636.6),
    (2, 31.60),
    (3, 12.92),
    (4, 8.61),
    (5, 6.87),
    (6, 5.96),
    (7, 5.41),
    (8, 5.04),
    (10, 4.59),
    (14, 4.14),
    (20, 3.85),
    (40, 3.55),
    (120, 3.37),
];

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Whether the mean of paired differences is further from zero than chance explains.
pub fn is_nonzero(differences: &[f64]) -> bool {
    exceeds_chance(mean(differences), variance_of_mean(differences), differences.len().saturating_sub(1))
}

/// The same for the means of two samples of one size.
pub fn means_differ(a: &[f64], b: &[f64]) -> bool {
    let degrees = (a.len() + b.len()).saturating_sub(2);
    exceeds_chance(mean(a) - mean(b), variance_of_mean(a) + variance_of_mean(b), degrees)
}

fn variance_of_mean(values: &[f64]) -> f64 {
    let (mean, count) = (mean(values), values.len() as f64);
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0) / count
}

fn exceeds_chance(difference: f64, variance: f64, degrees: usize) -> bool {
    let critical = CRITICAL_T.iter().rfind(|row| row.0 <= degrees);
    critical.is_some_and(|(_, t)| difference.abs() > t * variance.sqrt())
}
