//! Quantities in about three digits.

use std::fmt::Display;

/// `value` in the largest of `units`, each a thousand of the last, that leaves it at one or more.
fn scaled(mut value: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= 999.5 && unit + 1 < units.len() {
        value /= 1000.0;
        unit += 1;
    }
    let decimals = usize::from(unit > 0 && value < 99.95);
    format!("{value:.decimals$}{}", units[unit])
}

pub fn bytes(count: u64) -> String {
    scaled(count as f64, &[" B", " kB", " MB", " GB", " TB", " PB"])
}

pub fn count(count: u64) -> String {
    if count < 100_000 { count.to_string() } else { scaled(count as f64, &["", "k", "M", "G", "T"]) }
}

/// A rate in Mbit/s, without the unit, so that a column of them can be compared.
pub fn mbit(rate: f64) -> String {
    match rate {
        ..0.005 => "0".into(),
        ..9.995 => format!("{rate:.2}"),
        ..99.95 => format!("{rate:.1}"),
        _ => format!("{rate:.0}"),
    }
}

pub fn milliseconds(span: f64) -> String {
    if span < 9.95 { format!("{span:.1} ms") } else { format!("{span:.0} ms") }
}

/// One loss in a million still shows. Far below that is only an average on its way to zero.
pub fn percent(share: f64) -> String {
    match share * 100.0 {
        ..1e-5 => "0%".into(),
        ..0.05 => "<0.1%".into(),
        percent @ ..9.95 => format!("{percent:.1}%"),
        percent => format!("{percent:.0}%"),
    }
}

pub fn share(part: u64, whole: u64) -> f64 {
    (part as f64 / whole.max(1) as f64).min(1.0)
}

pub fn age(seconds: f64) -> String {
    match seconds as u64 {
        s @ ..120 => format!("{s} s"),
        s @ ..7200 => format!("{} min", s / 60),
        s @ ..172_800 => format!("{} h {} min", s / 3600, s / 60 % 60),
        s => format!("{} days", s / 86_400),
    }
}

/// A list in which a few items stand for many; `None` if there are none.
pub fn first_few(items: impl IntoIterator<Item: Display>) -> Option<String> {
    const SHOWN: usize = 5;
    let items: Vec<_> = items.into_iter().collect();
    match items.len() {
        0 => None,
        1..=SHOWN => Some(list(items)),
        count => Some(format!("{} and {} more", list(&items[..SHOWN]), count - SHOWN)),
    }
}

pub fn list(items: impl IntoIterator<Item: Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_carries_into_the_next_unit() {
        assert_eq!([999, 1000, 99_960, 999_600].map(bytes), ["999 B", "1.0 kB", "100 kB", "1.0 MB"]);
        assert_eq!([0.0, 9.996, 99.96].map(mbit), ["0", "10.0", "100"]);
    }

    #[test]
    fn a_little_loss_does_not_pass_for_none() {
        assert_eq!([1e-11, 1e-6, 0.0123, 0.2].map(percent), ["0%", "<0.1%", "1.2%", "20%"]);
    }
}
