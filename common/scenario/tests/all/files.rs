//! Files as editors save them, and the scenarios that the manual quotes.

use std::fs;
use std::path::Path;

use dot16_core::world::Motion;
use dot16_scenario::{Error, Overrides, Plan, Source, key_tables, load, schema};

use crate::{TOWN, plan, radio};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

/// Saves `files` in a folder of their own, and loads the first.
fn load_saved(folder: &str, files: &[(&str, &[u8])]) -> Result<Plan, Error> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(folder);
    fs::create_dir_all(&folder).unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.join(name), bytes).unwrap());
    load(&Source::file(&folder.join(files[0].0))?, &Overrides::default())
}

#[test]
fn encodings_and_line_endings_change_nothing() {
    let clean = TOWN.replace("car", "Zoë's car");
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let expected = load_saved("encodings", &[("town.toml", clean.as_bytes())]);
    assert_eq!(expected.as_ref().unwrap().nodes[1].name, "Zoë's car");
    for bytes in [
        windows.clone().into_bytes(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        clean.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        clean.replace('\n', "\r").into_bytes(),
    ] {
        assert_eq!(load_saved("encodings", &[("town.toml", &bytes)]), expected);
    }
    let latin: Vec<u8> = clean.chars().map(|c| c as u8).collect();
    let error = load_saved("encodings", &[("town.toml", &latin)]).unwrap_err();
    assert!(error.line() == Some(7) && error.to_string().contains("save it as UTF-8"), "{error}");
}

#[test]
fn a_trace_may_come_from_a_pipe_that_ends() {
    use std::io::Write;
    use std::os::fd::AsRawFd;
    let (reader, mut writer) = std::io::pipe().unwrap();
    writer.write_all(b"t,x,y\n0,100,0\n9,120,0\n").unwrap();
    drop(writer);
    let with = |path: &str| {
        let text = format!("bs = [{{ name = 'tower' }}]\nms = [{{ name = 'car', trace = '{path}' }}]");
        load(&Source::text("test", &text), &Overrides::default())
    };
    let piped = with(&format!("/dev/fd/{}", reader.as_raw_fd())).unwrap();
    assert!(
        matches!(&radio(&piped, "car").motion, Motion::Trace(points) if points[1] == (9.0, [120.0, 0.0]))
    );
    assert!(with("/dev/zero").unwrap_err().to_string().contains("32 MiB"));
}

#[test]
fn spellings_change_nothing() {
    let clean = plan(TOWN, &["radio.bandwidth=20MHz", "channel.fading=veh-a", "ms.car.name=café"]);
    let typed = plan(TOWN, &["radio.bandwidth=20.0 mhz", "channel.fading=Veh A", "ms.car.name=cafe\u{301}"]);
    assert_eq!((typed.world, typed.nodes), (clean.world, clean.nodes));
}

#[test]
fn a_trace_is_found_beside_its_scenario() {
    let scenario = format!("{TOWN}trace = 'drive.csv'");
    let first = load_saved(
        "trace",
        &[("town.toml", scenario.as_bytes()), ("drive.csv", b"t;x;y\n0;50;0\n2,5;90;10\n")],
    )
    .unwrap();
    assert_eq!(radio(&first, "car").position, [50.0, 0.0]);
    assert_eq!(radio(&first, "car").motion, Motion::Trace(vec![(0.0, [50.0, 0.0]), (2.5, [90.0, 10.0])]));
    assert_eq!(plan(&first.resolved, &[]).world, first.world);
}

/// A quoted scenario without a `[[bs]]` is a fragment, which must fit the first scenario of its page or the manual's.
#[test]
fn every_scenario_that_the_manual_quotes_loads() {
    let quoted = |page: &Path| -> Vec<String> {
        let text = fs::read_to_string(page).unwrap();
        text.split("```toml\n").skip(1).map(|block| block.split("```").next().unwrap().to_owned()).collect()
    };
    let is_whole =
        |block: &&String| block.lines().any(|line| line.starts_with("[[bs]]") || line.starts_with("bs ="));
    let root = Path::new(ROOT);
    let manual = quoted(&root.join("docs/scenarios.md"));
    let pages = fs::read_dir(root.join("docs"))
        .unwrap()
        .chain(fs::read_dir(root).unwrap())
        .map(|page| page.unwrap().path());
    for page in pages.filter(|page| page.extension().is_some_and(|extension| extension == "md")) {
        let blocks = quoted(&page);
        let base = blocks.iter().chain(&manual).find(is_whole).unwrap();
        for block in &blocks {
            let text = if is_whole(&block) { block.clone() } else { merged(base, block) };
            // The reader's own files: loading looks into a trace, and only for a recording.
            let named = text
                .split(['"', '\''])
                .filter(|name| [".csv", ".gz", ".sigmf-meta"].iter().any(|end| name.ends_with(end)));
            let files: Vec<_> = std::iter::once(("quoted.toml", text.as_bytes()))
                .chain(named.map(|name| (name, &b"t,id,x,y,loss\n0,bus7,100,0,90"[..])))
                .collect();
            load_saved("manual", &files).unwrap_or_else(|error| panic!("{}: {error}", page.display()));
        }
    }
}

/// `base` with the lists of `fragment` appended to its own, and its other keys replaced.
fn merged(base: &str, fragment: &str) -> String {
    let mut whole: toml::Table = base.parse().unwrap();
    for (key, value) in fragment.parse::<toml::Table>().unwrap() {
        match (whole.get_mut(&key), value) {
            (Some(toml::Value::Array(list)), toml::Value::Array(more)) => list.extend(more),
            (_, value) => drop(whole.insert(key, value)),
        }
    }
    whole.to_string()
}

#[test]
fn the_manual_lists_every_key() {
    let path = Path::new(ROOT).join("docs/scenario-keys.md");
    let page = fs::read_to_string(&path).unwrap();
    let expected = format!("{}{}", &page[..page.find("| key |").unwrap_or(page.len())], key_tables());
    if std::env::var_os("DOT16_UPDATE").is_some() {
        fs::write(&path, &expected).unwrap();
    }
    assert!(
        fs::read_to_string(&path).unwrap() == expected,
        "run `DOT16_UPDATE=1 cargo test -p dot16-scenario`"
    );
}

#[test]
fn the_schema_gives_defaults_and_required_keys() {
    let schema = schema();
    let mobile = &schema["properties"]["ms"]["items"];
    assert_eq!(mobile["properties"]["power"]["default"], "23dBm");
    assert_eq!(mobile["required"], serde_json::json!(["name"]));
    assert_eq!(mobile["additionalProperties"], false);
}
