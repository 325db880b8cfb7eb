//! `dot16 link`, from its arguments to what it prints.

use clap::Parser;
use serde_json::Value;

#[derive(Parser)]
struct Cli {
    #[command(flatten)]
    args: dot16_link::Args,
}

fn link(line: &str) -> anyhow::Result<String> {
    let mut out = Vec::new();
    dot16_link::run_to(Cli::try_parse_from(["link"].into_iter().chain(line.split(' ')))?.args, &mut out)?;
    Ok(String::from_utf8(out)?)
}

/// The blocks and errors of each point.
fn counts(line: &str) -> Vec<(u64, u64)> {
    let json: Value = serde_json::from_str(&link(&format!("{line} --json")).unwrap()).unwrap();
    let count = |point: &Value| (point["blocks"].as_u64().unwrap(), point["errors"].as_u64().unwrap());
    json["points"].as_array().unwrap().iter().map(count).collect()
}

#[test]
fn every_experiment_fails_in_noise_and_works_without() {
    for experiment in [
        "pbch",
        "pbch --variant short",
        "pbch --variant turbo",
        "sbch",
        "sbch --variant one-stream",
        "sbch --variant convolutional",
        "dlach",
        "dlach --variant quarter-rate",
        "dlackch",
        "dlpcch --variant unequal",
        "ul-ack",
        "ul-ack --variant eight-ary",
        "ul-ack --variant nine-ary",
        "feedback",
        "cqich",
        "pmap",
        "ranging",
        "data --mcs 12",
        "data --variant uplink",
    ] {
        let points = counts(&format!("{experiment} --snr=-40,30 --blocks 21 --bandwidth 5MHz"));
        assert!(matches!(points[..], [(21, 4..), (21, 0)]), "{experiment}: {points:?}");
    }
}

#[test]
fn the_bch_beats_its_published_thresholds_by_a_decibel() {
    for line in ["pbch --snr=-8", "sbch --snr=-6"] {
        let points = counts(&format!("{line} --bandwidth 5MHz --fading ped-b --blocks 1000"));
        assert!(matches!(points[..], [(1000, ..=10)]), "{line}: {points:?}");
    }
}

#[test]
fn the_9_ary_baseline_matches_noncoherent_orthogonal_signalling() {
    // Square-law combining of six branches: three tiles at two antennas, each of 9 tones at -10 dB.
    let (half_snr, mut choices, mut power, mut expected) = (6.0 * 0.9 / 2.0, Vec::new(), 1.0, 0.0);
    (0..6).fold(1.0, |choose, k| {
        choices.push(choose);
        choose * f64::from(11 - k) / f64::from(k + 1)
    });
    for n in 0..6 {
        expected += power * choices[..6 - n].iter().sum::<f64>() * f64::exp(-half_snr) / 2048.0 * 4000.0;
        power *= half_snr / (n + 1) as f64;
    }
    let errors =
        counts("ul-ack --variant nine-ary --fading awgn --snr=-10 --blocks 4000 --bandwidth 5MHz")[0].1;
    assert!((errors as f64 - expected).abs() < 3.0 * expected.sqrt(), "{errors}, not {expected}");
}

#[test]
fn results_depend_on_the_seed_but_not_on_threads() {
    let run =
        |rest| counts(&format!("feedback --snr=-7:1:-5 --bandwidth 5MHz --blocks 9999 --errors 60 {rest}"));
    let points = run("--threads 1");
    assert!(points.iter().all(|&(blocks, errors)| blocks < 9999 && (60..110).contains(&errors)));
    assert_eq!(points, run("--threads 5"));
    assert_ne!(points, run("--seed 2"));
}

#[test]
fn plots_and_points_are_written() {
    let folder = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("link");
    _ = std::fs::remove_dir_all(&folder);
    let read = |name| std::fs::read_to_string(folder.join(name)).unwrap();
    let printed = link(&format!("cqich --snr=-8,-6 --blocks 20 --csv --out {}", folder.display())).unwrap();
    assert_eq!(read("cqich.csv"), printed);
    assert!(read("cqich.svg").contains("cqich, 10 MHz, ped-b at 3 km/h"));
    let printed =
        link(&format!("validate coverage power-control --effort 1 --out {}", folder.display())).unwrap();
    assert!(
        printed.contains("1.5 km, indoors, reuse 3, 95%: ")
            && read("power-control.svg").contains("slow, 6 km/h")
    );
}

#[test]
fn only_an_earlier_result_is_replaced() {
    let folder = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("link-again");
    _ = std::fs::remove_dir_all(&folder);
    let line = format!("cqich --fading Veh-A --snr=0 --blocks 1 --out {}", folder.display());
    link(&line).unwrap();
    link(&line).unwrap();
    std::fs::write(folder.join("cqich.csv"), "mine").unwrap();
    assert!(link(&line).unwrap_err().to_string().contains("cqich.csv is not from an earlier experiment"));
    assert_eq!(std::fs::read_to_string(folder.join("cqich.csv")).unwrap(), "mine");
}

#[test]
fn mistakes_are_named() {
    for (line, cause) in [
        ("pbch --mcs 3", "only for data"),
        ("pbch --variant uplink", "it has short, one-stream"),
        ("data --mcs 0 --lrus 1", "less than 48 bits"),
        ("data --lrus 49", "only 48 LRUs"),
        ("data --speed 3", "with its unit"),
        ("data --fading pedb", "ped-b"),
        ("data --out plot.png", "plots are SVG"),
        ("data --out plot.PNG", "plots are SVG"),
        ("data --out Cargo.toml/plot.svg", "cannot make the folder"),
    ] {
        let error = link(line).unwrap_err().to_string();
        assert!(error.contains(cause), "{line}: {error}");
    }
}
