//! The fuzzer's targets, on their seeds. `fuzz/run` does the fuzzing.

#[path = "../../../fuzz/src/targets/mod.rs"]
mod targets;

#[test]
fn every_target_accepts_its_seeds_and_refuses_garbage() {
    for target in targets::TARGETS {
        let seeds = (target.seeds)();
        assert!(!seeds.is_empty(), "{}", target.name);
        for seed in seeds {
            assert!((target.run)(&seed).is_some(), "{}: {}", target.name, seed.escape_ascii());
        }
        assert!((target.run)(b"\xff").is_none(), "{}", target.name);
    }
}
