//! Decimation from the front end's rate to the 5.6 Msps that hold the P-SCH.

use dot16_dsp::Iq;

use crate::numerology::Bandwidth;

/// An 11-tap half-band filter's taps at 1, 3 and 5 samples from its centre, whose own is a half. It can be this
/// short because the P-SCH symbol has nothing but noise outside the central 5 MHz.
const TAPS: [f32; 3] = [0.309, -0.083, 0.029];
/// Its delay in input samples, and the pairs of them that it remembers.
const DELAY: usize = 5;

/// One antenna's cascade of half-band decimators.
#[derive(Clone)]
pub(super) struct Narrower {
    /// For each stage, its latest even and odd input samples.
    stages: Vec<[Vec<Iq>; 2]>,
}

impl Narrower {
    pub fn new(front_end: Bandwidth) -> Self {
        let stage = [vec![Iq::ZERO; DELAY], vec![Iq::ZERO; DELAY]];
        Self { stages: vec![stage; front_end.scale().ilog2() as usize] }
    }

    /// How late the output is, in input samples.
    pub fn delay(front_end: Bandwidth) -> usize {
        DELAY * (front_end.scale() - 1)
    }

    /// Decimates `samples`, a whole number of output samples, and returns the part of it that then holds them.
    pub fn run<'a>(&mut self, mut samples: &'a mut [Iq]) -> &'a [Iq] {
        for [even, odd] in &mut self.stages {
            even.extend(samples.as_chunks::<2>().0.iter().map(|pair| pair[0]));
            odd.extend(samples.as_chunks::<2>().0.iter().map(|pair| pair[1]));
            let len = samples.len() / 2;
            samples = &mut samples[..len];
            filter(bytemuck::cast_slice(even), bytemuck::cast_slice(odd), bytemuck::cast_slice_mut(samples));
            even.drain(..len);
            odd.drain(..len);
        }
        samples
    }
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn filter(even: &[f32], odd: &[f32], out: &mut [f32]) {
    let len = out.len();
    let [a, b, c, d, e, f] = std::array::from_fn(|sample| &even[2 * sample..][..len]);
    let centre = &odd[2 * (DELAY / 2)..][..len];
    for i in 0..len {
        out[i] =
            0.5 * centre[i] + TAPS[0] * (c[i] + d[i]) + TAPS[1] * (b[i] + e[i]) + TAPS[2] * (a[i] + f[i]);
    }
}
