//! Speed of the decoders on every kernel, and of the whole burst chain. An element is an information bit.

#[path = "../tests/fec/awgn.rs"]
mod awgn;

use criterion::{Criterion, Throughput};
use dot16_dsp::{Iq, stream};
use dot16_fec::{BurstDecoder, BurstSize, EncodedBurst, Kernel, Mcs, SoftBurst, SubPacket, cc, ctc};

fn decoders(criterion: &mut Criterion) {
    let mut rng = stream(1, &["bench"]);
    let mut group = criterion.benchmark_group("decoder");
    for kernel in Kernel::available() {
        let llrs: Vec<f32> =
            cc::encode(&awgn::bytes(&mut rng, 6)).iter().map(|&bit| 0.5 - f32::from(bit)).collect();
        let (mut viterbi, mut out) = (cc::Decoder::with_kernel(kernel), [0; 6]);
        group.throughput(Throughput::Elements(48));
        group.bench_function(format!("viterbi/{}", kernel.name()), |b| {
            b.iter(|| viterbi.decode(&llrs, &mut out))
        });
        for bytes in [12, 60, 480, 600] {
            let mut block = awgn::bytes(&mut rng, bytes);
            let llrs: Vec<i16> =
                ctc::encode(&block)[..16 * bytes].iter().map(|&bit| 40 - 80 * i16::from(bit)).collect();
            let mut turbo = ctc::Decoder::new(kernel, 4);
            group.throughput(Throughput::Elements(8 * bytes as u64));
            group.bench_function(format!("turbo-4-iterations/{bytes}/{}", kernel.name()), |b| {
                b.iter(|| turbo.decode(&llrs, &mut block, ctc::Stop::Never));
            });
        }
    }
}

/// Bursts 2 dB above their threshold, where link adaptation keeps most of them.
fn bursts(criterion: &mut Criterion) {
    let mut rng = stream(1, &["bench"]);
    let mut group = criterion.benchmark_group("burst");
    for (mcs, tones) in [(Mcs::ALL[4], 480), (Mcs::ALL[8], 4200), (Mcs::ALL[15], 4400)] {
        let (size, sub_packet) = (BurstSize::new(mcs, tones).expect("over 48 bits"), SubPacket::first(mcs));
        let (payload, mut symbols) =
            (awgn::bytes(&mut rng, size.payload_bytes()), vec![Iq::default(); tones]);
        group.throughput(Throughput::Elements(size.bits() as u64));
        EncodedBurst::new(size, &payload).modulate(sub_packet, &mut symbols);
        let mut received = symbols.clone();
        let snr = awgn::add_noise(&mut rng, &mut received, mcs.required_snr_db() + 2.0);
        group.bench_function(format!("send/mcs{}", mcs.index()), |b| {
            b.iter(|| EncodedBurst::new(size, &payload).modulate(sub_packet, &mut symbols));
        });
        let mut decoder = BurstDecoder::new();
        group.bench_function(format!("receive/mcs{}", mcs.index()), |b| {
            b.iter(|| {
                let mut soft = SoftBurst::new(size);
                soft.combine(sub_packet, &received, &snr);
                decoder.decode(&mut soft).expect("the burst decodes")
            });
        });
    }
}

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    decoders(&mut criterion);
    bursts(&mut criterion);
    criterion.final_summary();
}
