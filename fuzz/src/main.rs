//! libFuzzer's entry to the target that `DOT16_FUZZ` names. Without the variable it lists the targets.

#![no_main]

mod targets;

use std::path::Path;
use std::sync::LazyLock;

use targets::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("DOT16_FUZZ").ok();
    TARGETS.iter().find(|target| Some(target.name) == name.as_deref()).unwrap_or_else(|| {
        TARGETS.iter().for_each(|target| println!("{}", target.name));
        std::process::exit(if name.is_some() { 2 } else { 0 })
    })
});

/// Writes the seeds into the corpus, if the first argument is one.
fn sow() {
    let (seeds, corpus) = ((TARGET.seeds)(), std::env::args().nth(1));
    let Some(corpus) = corpus.as_ref().map(Path::new).filter(|path| path.is_dir()) else { return };
    for (index, seed) in seeds.iter().enumerate() {
        std::fs::write(corpus.join(format!("seed-{index}")), seed).expect("the corpus is writable");
    }
}

libfuzzer_sys::fuzz_target!(init: sow(), |input: &[u8]| {
    (TARGET.run)(input);
});
