use super::*;
use crate::Rng;

/// 100 cases at five seeds, whose goodput is `level(case)` with a spread of 0.02.
fn noisy(seed: u64, level: impl Fn(usize) -> f64) -> Vec<Entry> {
    let mut rng = Rng::new(seed);
    let line = |run: usize| {
        let of_limit = level(run / 5) + 0.02 * rng.normal();
        format!("case-{} {} of_limit={of_limit} #{:x}\n", run / 5, run % 5, rng.bits())
    };
    parse(&(0..500).map(line).collect::<String>()).unwrap()
}

fn compared(before: &[Entry], after: &[Entry]) -> String {
    Comparison::new(before, after).unwrap().to_string()
}

#[test]
fn a_line_reads_back_as_it_was_written() {
    let line = "far cubic            2 of_limit=0.748 p99_ms=inf  MISSED of_limit 0.748 < 0.75, p99_ms inf > 9 \
                #3e52cfaaa69e5e55";
    let entry: Entry = line.parse().unwrap();
    assert_eq!((&*entry.name, entry.seed, entry.misses.len()), ("far cubic", 2, 2));
    assert_eq!(entry.to_string(), line);
}

#[test]
fn a_bad_line_is_refused_by_its_number() {
    for bad in ["a 1 mbit=1", "a x mbit=1 #0", "a 2 speed=1 #0", "a 2 mbit=fast #0", "a 2 #z", "a 1 #0"] {
        assert!(parse(&format!("a 1 #0\n{bad}")).unwrap_err().starts_with("line 2: "), "{bad}");
    }
}

#[test]
fn noise_across_seeds_is_not_a_change() {
    let text = compared(&noisy(1, |_| 0.8), &noisy(2, |_| 0.8));
    assert!(text.ends_with("0 figures better, 0 worse\n"), "{text}");
}

#[test]
fn a_case_that_moves_beyond_its_spread_is_listed() {
    let after = noisy(2, |case| [0.6, 0.95].get(case).copied().unwrap_or(0.8));
    let text = compared(&noisy(1, |_| 0.8), &after);
    assert!(text.starts_with("Better:\n  case-1 ") && text.contains("Worse:\n  case-0 "), "{text}");
    assert!(text.ends_with("1 figures better, 1 worse\n"), "{text}");
}

#[test]
fn a_small_loss_in_every_case_shows_in_the_mean() {
    let text = compared(&noisy(1, |_| 0.8), &noisy(2, |_| 0.79));
    assert!(text.contains("Worse:") && text.contains("(the catalogue's mean)"), "{text}");
}

#[test]
fn one_seed_shows_whether_runs_are_identical_and_claims_no_more() {
    let [before, after] = ["a 1 gap_ms=9 #1\nb 1 #2\nc 1 #3", "a 1 gap_ms=900 #4\nb 1 #2"].map(parse);
    let text = compared(&before.unwrap(), &after.unwrap());
    assert!(text.contains("1 of 2 runs identical") && text.contains("1 runs are in one recording"), "{text}");
    assert!(text.ends_with("0 worse\n"), "{text}");
}
