//! Our side of the kernel comparisons that `bench/run` makes.

use std::hint::black_box;
use std::io::{self, Read, Write};
use std::process::ExitCode;

use dot16_channel::{Activity, Air, Medium, plain_radio, plain_world};
use dot16_core::world::{Fading, Radio, Role, Tuning, World};
use dot16_core::{Burst, NodeId, Window};
use dot16_dsp::{Iq, IqBlock, Noise, stream};
use dot16_fec::{Kernel, cc, ctc};
use rustix::time::{ClockId, clock_gettime};

const USAGE: &str = "usage: dot16-kernels viterbi|turbo|ped-b|idle   prints bits or samples per CPU-second
       dot16-kernels decode                      decodes 48-bit blocks from signed soft bytes, X and Y in turn";

const TIMED_SECONDS: f64 = 0.7;

fn cpu_seconds() -> f64 {
    let now = clock_gettime(ClockId::ProcessCPUTime);
    now.tv_sec as f64 + now.tv_nsec as f64 * 1e-9
}

/// Items per CPU-second, when each call of `work` handles `items`. A call should take 100 µs or more.
fn rate(items: usize, mut work: impl FnMut()) -> f64 {
    work();
    let (start, mut done) = (cpu_seconds(), 0);
    while cpu_seconds() - start < TIMED_SECONDS {
        work();
        done += items;
    }
    done as f64 / (cpu_seconds() - start)
}

fn noise(len: usize) -> Vec<Iq> {
    let mut samples = vec![Iq::ZERO; len];
    Noise::new(dot16_dsp::Kernel::best(), &mut stream(1, &[])).add(1.0, &mut samples);
    samples
}

/// From interleaved floats to bytes, with the match. The input is noise, as most of a blind search is.
fn viterbi() -> f64 {
    let llrs: Vec<f32> = noise(96 * 1000).iter().map(|sample| sample.re).collect();
    let (mut decoder, mut out) = (cc::Decoder::new(), [0; 6]);
    rate(llrs.len() / 2, || llrs.chunks(96).for_each(|block| _ = black_box(decoder.decode(block, &mut out))))
}

/// Blocks of 4800 bits at rate 1/2, with their de-interleaving, and exactly 4 iterations.
fn turbo() -> f64 {
    let llrs: Vec<i16> = noise(9600 * 20).iter().map(|sample| (sample.re * 50.0) as i16).collect();
    let (mut decoder, mut out) = (ctc::Decoder::new(Kernel::best(), 4), [0; 600]);
    rate(llrs.len() / 2, || {
        llrs.chunks(9600).for_each(|block| _ = black_box(decoder.decode(block, &mut out, ctc::Stop::Never)));
    })
}

/// Samples of each antenna pair in a whole 2×2 link, with its noise and both sample conversions.
///
/// Unless `sends`, the receiver hears only its noise.
fn ped_b(sends: bool) -> f64 {
    const CARRIER_HZ: f64 = 2.5e9;
    const DOWNLINK: usize = 33_408;
    const FRAME: i64 = 56_000;
    let radio = |id: u16| Radio {
        antennas: 2,
        position: [f64::from(id), 0.0],
        speed_mps: f64::from(id - 1) * 3.0 / 3.6,
        ..plain_radio(NodeId(id), &id.to_string(), Role::Mobile, CARRIER_HZ)
    };
    let plain = plain_world(vec![radio(1), radio(2)]);
    let tuning = Tuning { threads: 1, ..plain.tuning };
    let mut medium = Medium::new(World { fading: Fading::PedB, tuning, ..plain });
    let mut block = IqBlock::pack(0, 0b11, &noise(2 * DOWNLINK));
    rate(4 * DOWNLINK, || {
        block.start += FRAME;
        let span = block.start..block.start + DOWNLINK as i64;
        let burst = Burst { frequency_hz: CARRIER_HZ, samples: block.clone() };
        let window = Window { frequency_hz: CARRIER_HZ, span: span.clone() };
        let radios = vec![
            Activity::new(NodeId(1), Vec::from_iter(sends.then_some(burst)), vec![]),
            Activity::new(NodeId(2), vec![], vec![window]),
        ];
        black_box(medium.run(&Air { span, changes: Vec::new(), radios }));
    })
}

fn decode() -> io::Result<()> {
    let mut soft = Vec::new();
    io::stdin().read_to_end(&mut soft)?;
    let (mut decoder, mut decoded) = (cc::Decoder::new(), vec![0; soft.len() / 16]);
    for (soft, out) in soft.chunks_exact(96).zip(decoded.chunks_mut(6)) {
        let interleaved: [f32; 96] =
            std::array::from_fn(|place| f32::from(soft[place % 6 * 16 + place / 6] as i8));
        decoder.decode(&interleaved, out);
    }
    io::stdout().write_all(&decoded)
}

fn main() -> ExitCode {
    let result = match std::env::args().nth(1).as_deref() {
        Some("viterbi") => writeln!(io::stdout(), "{}", viterbi()),
        Some("turbo") => writeln!(io::stdout(), "{}", turbo()),
        Some("ped-b") => writeln!(io::stdout(), "{}", ped_b(true)),
        Some("idle") => writeln!(io::stdout(), "{}", ped_b(false)),
        Some("decode") => decode(),
        _ => Err(io::Error::other(USAGE)),
    };
    result.inspect_err(|error| eprintln!("{error}")).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
