//! Reading paths out of a power delay profile.

/// Normal deviates that noise must exceed to pass for a path close to the strongest, and anywhere else.
const NEAR_DEVIATES: f32 = 3.6;
const FAR_DEVIATES: f32 = 4.7;
/// Bins beyond this many deviates are left out of the noise floor.
const FLOOR_DEVIATES: f32 = 3.0;
const FLOOR_PASSES: usize = 5;
/// The weakest first and last path, relative to the strongest: -17 dB and -24 dB. Both are above the window's
/// sidelobes and the images that Doppler makes of a Zadoff-Chu sequence.
const WEAKEST_FIRST: f32 = 0.02;
const WEAKEST_LAST: f32 = 0.004;
/// Bins on each side of a peak that its main lobe covers.
pub(super) const LOBE: usize = 3;

/// The profile spans a third of a symbol, 30.5 µs, and wraps. These are shares of that span.
/// Paths are taken to begin at most 9.3 µs before the strongest, which leaves 21 µs after it.
const LOOK_BACK: f32 = 0.305;
/// Most channels lie within 1.2 µs before the strongest path and 3 µs after it.
const NEAR_BEFORE: f32 = 0.04;
const NEAR_AFTER: f32 = 0.1;
/// The strongest path is taken to be at most 11.4 µs early, and so at most 19 µs late.
const EARLIEST: f32 = 0.375;

/// Sums in lanes, which the compiler can vectorise though float addition is not associative.
#[inline(always)]
pub(super) fn lane_sum<T: Copy>(items: &[T], term: impl Fn(T) -> f32) -> f32 {
    let (chunks, rest) = items.as_chunks::<16>();
    let mut lanes = [0.0; 16];
    for chunk in chunks {
        lanes.iter_mut().zip(chunk).for_each(|(lane, &item)| *lane += term(item));
    }
    lanes.iter().sum::<f32>() + rest.iter().map(|&item| term(item)).sum::<f32>()
}

/// The greatest of `powers`, or 0.
#[inline(always)]
pub(super) fn greatest(powers: &[f32]) -> f32 {
    // The bits of a float that is not negative sort as it does, and an integer maximum vectorises.
    f32::from_bits(powers.iter().fold(0, |most, power| most.max(power.to_bits() as i32)) as u32)
}

/// Where the top of the parabola through three evenly spaced values lies, in steps from the middle one.
pub(super) fn vertex(before: f32, at: f32, after: f32) -> f32 {
    let curvature = 2.0 * at - before - after;
    if curvature > 0.0 { (0.5 * (after - before) / curvature).clamp(-0.5, 0.5) } else { 0.0 }
}

/// The multiple of its mean that noise power, averaged over `looks`, exceeds as rarely as a normal variable
/// exceeds `deviates` (the Wilson-Hilferty approximation).
pub(super) fn noise_quantile(looks: f32, deviates: f32) -> f32 {
    (1.0 - 1.0 / (9.0 * looks) + deviates / (3.0 * looks.sqrt())).powi(3)
}

/// The mean of the bins that hold no path.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn noise_floor(profile: &[f32], looks: f32) -> f32 {
    let spread = noise_quantile(looks, FLOOR_DEVIATES);
    let mut floor = lane_sum(profile, |power| power) / profile.len() as f32;
    for _ in 0..FLOOR_PASSES {
        let limit = floor * spread;
        let count = profile.iter().map(|&power| u32::from(power <= limit)).sum::<u32>();
        let next = lane_sum(profile, |power| if power <= limit { power } else { 0.0 }) / count.max(1) as f32;
        let settled = next > 0.97 * floor;
        floor = next;
        if settled {
            break;
        }
    }
    floor
}

/// The paths of one cell. Delays are in bins.
pub(super) struct Paths {
    pub first: f32,
    pub mean: f32,
    pub last: f32,
    /// The sum of their bins, less the noise in them.
    pub energy: f32,
}

impl Paths {
    /// Reads `profile`, whose length is a power of two, whose greatest value is `peak` and whose noise is `floor`.
    pub fn find(profile: &[f32], peak: f32, floor: f32, looks: f32) -> Self {
        let len = profile.len() as isize;
        let share = |share: f32| (share * len as f32) as isize;
        let at = |bin: isize| profile[(bin & (len - 1)) as usize];
        let strongest = profile.iter().position(|&power| power == peak).unwrap_or(0) as isize;
        let strongest = if strongest >= len - share(EARLIEST) { strongest - len } else { strongest };
        let start = strongest - share(LOOK_BACK);
        let near = strongest - share(NEAR_BEFORE)..=strongest + share(NEAR_AFTER);
        let [near_noise, far_noise] = [NEAR_DEVIATES, FAR_DEVIATES].map(|z| floor * noise_quantile(looks, z));
        let is_path = |bin: isize, weakest: f32| {
            let power = at(bin);
            power > near_noise.max(peak * weakest)
                && (power > far_noise || near.contains(&bin))
                && power >= at(bin - 1).max(at(bin + 1))
        };
        let first = (start..strongest).find(|&bin| is_path(bin, WEAKEST_FIRST)).unwrap_or(strongest);
        let last = (strongest..start + len).rfind(|&bin| is_path(bin, WEAKEST_LAST)).unwrap_or(strongest);

        // Paths too weak to be seen one by one still count towards the power, if they are where paths usually are.
        let lobe = LOBE as isize;
        let gate = (first - lobe).min(*near.start())..(last + lobe).max(*near.end()).min(start + len - 1) + 1;
        let energy = gate.map(|bin| at(bin) - floor).sum::<f32>().max(0.0);
        let (weight, moment) = (first - lobe..=last + lobe).fold((0.0, 0.0), |(weight, moment), bin| {
            let excess = (at(bin) - 2.0 * floor).max(0.0);
            (weight + excess, moment + excess * bin as f32)
        });
        let refine = |bin: isize| bin as f32 + vertex(at(bin - 1).sqrt(), at(bin).sqrt(), at(bin + 1).sqrt());
        let (first, last) = (refine(first), refine(last));
        let mean = if weight > 0.0 { (moment / weight).max(first).min(last) } else { first };
        Self { first, mean, last, energy }
    }
}
