//! Amounts of data, as people write them.

/// Reads "1500", "64 MiB" or "2.5GB". `kB` to `TB` count in thousands, as carriers do; `KiB` to `TiB`
/// and the bare letters count in 1024s.
pub(super) fn parse(text: &str) -> Result<u64, String> {
    let form = || "write a size such as \"64 MiB\" or \"2.5 GB\"".to_owned();
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let unit = unit.trim().to_ascii_lowercase();
    let scale = match unit.as_bytes() {
        [] | [b'b'] => 1.0,
        [prefix, rest @ ..] => {
            let power = b"kmgt".iter().position(|known| known == prefix).ok_or_else(form)? as i32 + 1;
            match rest {
                b"b" => 1000_f64.powi(power),
                b"" | b"ib" => 1024_f64.powi(power),
                _ => return Err(form()),
            }
        }
    };
    let bytes = (number.parse::<f64>().map_err(|_| form())? * scale).round();
    if bytes < 1.0 || bytes >= i64::MAX as f64 {
        return Err(form());
    }
    Ok(bytes as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimal_and_binary_units_differ() {
        for (text, bytes) in
            [("1500", 1500), ("64 MiB", 64 << 20), ("64m", 64 << 20), ("2.5GB", 2_500_000_000)]
        {
            assert_eq!(parse(text), Ok(bytes), "{text}");
        }
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for text in ["", "0", "-1", "1,5 GB", "5 Gbit", "GB", "1e3", "1.2.3", "99999999 TB", "5 é"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
