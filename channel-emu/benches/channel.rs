//! The channel's kernels on each instruction set, and whole rounds of the medium.

use std::hint::black_box;

use criterion::{Criterion, Throughput};
use dot16_channel::{Activity, Air, Medium, plain_radio, plain_world};
use dot16_core::world::{Fading, Radio, Role, Tuning, World};
use dot16_core::{Burst, NodeId, Window};
use dot16_dsp::{Iq, IqBlock, Kernel, Mixer, Noise, Packer, PooledNoise, TILE, Tile, add_delayed, stream};

/// A subframe at 10 MHz.
const SUBFRAME: usize = 6912;
/// A downlink of 29 symbols.
const DOWNLINK: usize = 33_408;
const CARRIER_HZ: f64 = 2.5e9;

fn noise(len: usize) -> Vec<Iq> {
    let mut samples = vec![Iq::ZERO; len];
    Noise::new(Kernel::best(), &mut stream(1, &[])).add(1.0, &mut samples);
    samples
}

fn kernels(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("subframe");
    group.throughput(Throughput::Elements(SUBFRAME as u64));
    let mut samples = noise(SUBFRAME);
    let block = IqBlock::pack(0, 1, &samples);
    group.bench_function("pack", |b| b.iter(|| IqBlock::pack(0, 1, &samples)));
    group.bench_function("read", |b| b.iter(|| block.read(0, 0, &mut samples)));
    group.bench_function("digest", |b| b.iter(|| block.digest(0)));
    for kernel in Kernel::available() {
        let name = |what: &str| format!("{what}/{}", kernel.name());
        let mixer = Mixer::new(kernel, 0.0, 1e-4);
        let mut rows = [Vec::new(), Vec::new()];
        rows.iter_mut().for_each(|rows| _ = mixer.clone().unpack(&block, 0, TILE, rows));
        let [mut a, mut b] = [(); 2].map(|()| vec![Tile::ZERO; SUBFRAME / TILE]);
        let taps: Vec<_> =
            rows.iter().flat_map(|row| [0, 2, 9, 13, 26, 41].map(|from| &row[from..])).collect();
        let gains = [[Iq::new(0.1, 0.2); 2]; 12];
        group.bench_function(name("delay-2x2x6"), |bench| {
            bench.iter(|| add_delayed(kernel, &taps, black_box(&gains), [&mut a, &mut b]));
        });
        let mut source = Noise::new(kernel, &mut stream(1, &[]));
        group.bench_function(name("noise"), |bench| bench.iter(|| source.add_to_tiles(1.0, &mut a)));
        let mut source = PooledNoise::new(kernel, stream(1, &[]));
        group.bench_function(name("pooled-noise"), |bench| bench.iter(|| source.add_to_tiles(1.0, &mut a)));
        group.bench_function(name("unpack"), |bench| {
            bench.iter(|| mixer.clone().unpack(&block, 0, TILE, &mut rows[0]));
        });
        group.bench_function(name("repack"), |bench| {
            bench.iter(|| {
                let mut packer = Packer::new(mixer.clone(), 1, SUBFRAME, 1.0);
                packer.push(0, &mut a);
                packer.finish(0)
            });
        });
    }
}

/// One downlink round on one thread, in which every mobile hears every cell through 2×2 Ped-B fading.
fn rounds(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("downlink");
    let samples = noise(2 * DOWNLINK);
    let block = IqBlock::pack(0, 0b11, &samples);
    for (cells, mobiles, km_per_h) in [(1, 1, 3), (1, 8, 3), (1, 8, 120), (7, 70, 3)] {
        let radio = |index: u16| Radio {
            antennas: 2,
            position: [f64::from(index), 0.0],
            speed_mps: if index < cells { 0.0 } else { f64::from(km_per_h) / 3.6 },
            ..plain_radio(NodeId(index + 1), &index.to_string(), Role::Mobile, CARRIER_HZ)
        };
        let world = World {
            fading: Fading::PedB,
            tuning: Tuning { pool_noise: true, hold_gains: true, threads: 1, ..Tuning::EXACT },
            ..plain_world((0..cells + mobiles).map(radio).collect())
        };
        let (mut medium, mut block, mut start) = (Medium::new(world), block.clone(), 0);
        group.throughput(Throughput::Elements(u64::from(cells * mobiles) * DOWNLINK as u64));
        group.bench_function(format!("{cells}x{mobiles}-at-{km_per_h}kmh"), |bench| {
            bench.iter(|| {
                start += 56_000;
                block.start = start;
                let span = start..start + DOWNLINK as i64;
                let activity = |index: u16| {
                    let burst = Burst { frequency_hz: CARRIER_HZ, samples: block.clone() };
                    let window = Window { frequency_hz: CARRIER_HZ, span: span.clone() };
                    let (bursts, windows) =
                        if index < cells { (vec![burst], vec![]) } else { (vec![], vec![window]) };
                    Activity::new(NodeId(index + 1), bursts, windows)
                };
                let radios = (0..cells + mobiles).map(activity).collect();
                medium.run(&Air { span, changes: Vec::new(), radios })
            });
        });
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    kernels(&mut criterion);
    rounds(&mut criterion);
    criterion.final_summary();
}
