//! Prints, as Markdown tables, the SNRs at which the CTC loses 10% and 1% of its bursts in white noise.

#[path = "../tests/fec/awgn.rs"]
mod awgn;

use dot16_dsp::{Iq, stream};
use dot16_fec::Modulation::{self, Qam16, Qam64, Qpsk};
use dot16_fec::{BurstDecoder, BurstSize, EncodedBurst, Mcs, SoftBurst, SubPacket};

/// Modulation, rate, bytes and the SNRs for 10% and 1%, from `BLER_LookupTable.txt` of the WiMAX ns-2 module.
const PUBLISHED: [(Modulation, [usize; 2], usize, [f32; 2]); 32] = [
    (Qpsk, [1, 2], 6, [1.98, 3.0]),
    (Qpsk, [1, 2], 12, [1.64, 2.4]),
    (Qpsk, [1, 2], 18, [1.55, 2.39]),
    (Qpsk, [1, 2], 24, [1.4, 1.99]),
    (Qpsk, [1, 2], 30, [1.3, 1.83]),
    (Qpsk, [1, 2], 36, [1.24, 1.7]),
    (Qpsk, [1, 2], 48, [1.18, 1.61]),
    (Qpsk, [1, 2], 54, [1.16, 1.59]),
    (Qpsk, [1, 2], 60, [1.12, 1.53]),
    (Qpsk, [3, 4], 9, [4.92, 5.95]),
    (Qpsk, [3, 4], 18, [4.75, 5.62]),
    (Qpsk, [3, 4], 27, [4.66, 5.39]),
    (Qpsk, [3, 4], 36, [4.54, 5.15]),
    (Qpsk, [3, 4], 45, [4.62, 5.31]),
    (Qpsk, [3, 4], 54, [4.57, 5.18]),
    (Qam16, [1, 2], 12, [7.0, 7.86]),
    (Qam16, [1, 2], 24, [6.72, 7.39]),
    (Qam16, [1, 2], 36, [6.52, 7.08]),
    (Qam16, [1, 2], 48, [6.46, 6.94]),
    (Qam16, [1, 2], 60, [6.41, 6.87]),
    (Qam16, [3, 4], 18, [10.91, 11.84]),
    (Qam16, [3, 4], 36, [10.69, 11.37]),
    (Qam16, [3, 4], 54, [10.73, 11.43]),
    (Qam64, [1, 2], 18, [11.32, 12.4]),
    (Qam64, [1, 2], 36, [10.92, 11.59]),
    (Qam64, [1, 2], 54, [10.84, 11.41]),
    (Qam64, [2, 3], 24, [14.51, 15.41]),
    (Qam64, [2, 3], 48, [14.38, 15.23]),
    (Qam64, [3, 4], 27, [16.16, 17.19]),
    (Qam64, [3, 4], 54, [16.04, 16.95]),
    (Qam64, [5, 6], 30, [17.9, 19.15]),
    (Qam64, [5, 6], 60, [17.81, 18.79]),
];

const STEP_DB: f32 = 0.2;
const ERRORS_A_POINT: u32 = 100;
const MOST_TRIALS: u32 = 12_000;

struct Transmission {
    modulation: Modulation,
    size: BurstSize,
    tones: usize,
}

impl Transmission {
    fn new(modulation: Modulation, bytes: usize, tones: usize) -> Self {
        Self { modulation, size: BurstSize::fitting(bytes - 2).expect("a block size"), tones }
    }

    fn error_rate(&self, snr_db: f32) -> f32 {
        let mut rng = stream(u64::from(snr_db.to_bits()), &["curves"]);
        let sub_packet = SubPacket { modulation: self.modulation, spid: 0, rearranged: false };
        let (mut decoder, mut symbols) = (BurstDecoder::new(), vec![Iq::default(); self.tones]);
        let (mut errors, mut trials) = (0, 0);
        while errors < ERRORS_A_POINT && trials < MOST_TRIALS {
            let payload = awgn::bytes(&mut rng, self.size.payload_bytes());
            EncodedBurst::new(self.size, &payload).modulate(sub_packet, &mut symbols);
            let snr = awgn::add_noise(&mut rng, &mut symbols, snr_db);
            let mut soft = SoftBurst::new(self.size);
            soft.combine(sub_packet, &symbols, &snr);
            errors += u32::from(decoder.decode(&mut soft) != Some(payload));
            trials += 1;
        }
        errors.max(1) as f32 / trials as f32
    }

    /// Walks up from `snr_db`, and interpolates the logarithm of the error rate at each falling target.
    fn crossings<const N: usize>(&self, mut snr_db: f32, targets: [f32; N]) -> [f32; N] {
        let (mut before, mut after) = (1.0, self.error_rate(snr_db));
        targets.map(|target| {
            while after > target {
                snr_db += STEP_DB;
                (before, after) = (after, self.error_rate(snr_db));
            }
            snr_db - STEP_DB * (target / after).ln() / (before / after).ln()
        })
    }
}

fn main() {
    println!(
        "| mode | bytes | 10%, dB | against published | 1%, dB | against published |\n|---|---|---|---|---|---|"
    );
    for (modulation, [k, n], bytes, published) in PUBLISHED {
        let transmission = Transmission::new(modulation, bytes, 8 * bytes * n / k / modulation.bits());
        let [ten, one] = transmission.crossings(published[0] - 0.8, [0.1, 0.01]);
        let gaps = [ten - published[0], one - published[1]];
        println!(
            "| {modulation} {k}/{n} | {bytes} | {ten:.2} | {:+.2} | {one:.2} | {:+.2} |",
            gaps[0], gaps[1]
        );
    }
    println!("\n| MCS | modulation | rate | 12 bytes | 60 bytes | 600 bytes |\n|---|---|---|---|---|---|");
    for mcs in Mcs::ALL {
        print!("| {} | {} | {}/256 |", mcs.index(), mcs.modulation(), mcs.rate() * 256.0);
        for bytes in [12, 60, 600] {
            let transmission = Transmission::new(
                mcs.modulation(),
                bytes,
                (8.0 * bytes as f32 / mcs.efficiency()).ceil() as usize,
            );
            print!(" {:.1} |", transmission.crossings(mcs.required_snr_db() - 1.6, [0.1])[0]);
        }
        println!();
    }
}
