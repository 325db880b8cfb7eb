use dot16_core::{Body, Burst, Event, Output, Payload, Relayed, Signalling, Window};
use dot16_dsp::{Iq, IqBlock};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};

use super::*;

fn output(len: usize) -> Output {
    let samples: Vec<_> = (0..2 * len).map(|at| Iq::new(at as f32, -1.0)).collect();
    let burst = |start| Burst { frequency_hz: 2.5e9, samples: IqBlock::pack(start, 0b101, &samples) };
    let mut output =
        Output { bursts: vec![burst(-7), burst(900)], sleep_until: Some(5), ..Output::default() };
    output.windows.push(Window { frequency_hz: 2.5e9, span: 3..40 });
    output.log(8, Event::LinkLost { reason: "silence".into() });
    let payload = Payload::Signalling(Signalling::RelayLost(NodeId(4)));
    output.send(NodeId(2), 9, Body::Relayed(Relayed { source: NodeId(3), destination: NodeId(2), payload }));
    output
}

fn frames_of(output: Output) -> Vec<Bytes> {
    let mut samples = Samples::default();
    let packed = samples.pack_output(output);
    encode(&Up::Outputs(vec![(NodeId(1), packed)]), samples)
}

fn read(frames: Vec<Bytes>) -> Result<Vec<Output>, WireError> {
    match decode(frames)? {
        (Up::Outputs(outputs), mut samples) => {
            outputs.into_iter().map(|(_, output)| Ok(samples.unpack_output(output)?)).collect()
        }
        _ => Ok(Vec::new()),
    }
}

#[test]
fn an_output_crosses_whole_and_its_samples_are_not_copied() {
    let sent = output(100);
    let received = read(frames_of(sent.clone())).unwrap().remove(0);
    assert_eq!(format!("{received:?}"), format!("{sent:?}"));
    assert_eq!(received.bursts[1].samples.data().as_ptr(), sent.bursts[1].samples.data().as_ptr());
}

#[test]
fn another_version_and_a_refusal_are_told_apart() {
    let mut frames = frames_of(output(1));
    frames[0] = "dot16 0.0".into();
    assert!(matches!(read(frames), Err(WireError::Version(theirs)) if theirs == "dot16 0.0"));
    assert!(matches!(read(refusal("full".into())), Err(WireError::Refused(reason)) if reason == "full"));
}

proptest! {
    #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(16), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_damaged_message_is_an_error_or_has_whole_blocks(
        damage in prop::collection::vec(any::<(Index, u8)>(), 1..4),
        cut in any::<Index>(),
        kept in 0..6usize,
    ) {
        let mut frames = frames_of(output(9));
        let mut value = frames[1].to_vec();
        damage.iter().for_each(|(at, byte)| *at.get_mut(&mut value) = *byte);
        frames[1] = value.into();
        frames[3].truncate(cut.index(144));
        frames.truncate(kept);
        prop_assert!(kept >= 2 || read(frames.clone()).is_err());
        let _ = (decode::<Down>(frames.clone()), decode::<Hello>(frames.clone()));
        for burst in read(frames).into_iter().flatten().flat_map(|output| output.bursts) {
            let antennas = burst.samples.antenna_mask().count_ones() as usize;
            prop_assert_eq!(burst.samples.len() * antennas * 4, burst.samples.data().len());
        }
    }
}
