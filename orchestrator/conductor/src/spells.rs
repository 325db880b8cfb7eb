//! Unions of stretches of time, in bounded memory.

use std::collections::VecDeque;
use std::ops::Range;

use dot16_dsp::Sample;

/// A new stretch can still join this many of the latest. Older ones are only summed.
const OPEN_SPELLS: usize = 16;

/// The time covered by stretches that may overlap, and that come roughly in order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Spells {
    /// Apart from each other, and in order.
    latest: VecDeque<Range<Sample>>,
    /// The end of the older spells, their sum and the longest.
    settled_until: Sample,
    settled_total: Sample,
    settled_longest: Sample,
}

impl Spells {
    pub fn add(&mut self, stretch: Range<Sample>) {
        let mut new = stretch.start.max(self.settled_until)..stretch.end;
        if new.is_empty() {
            return;
        }
        if let Some(last) = self.latest.back_mut().filter(|last| (last.start..=last.end).contains(&new.start))
        {
            last.end = last.end.max(new.end);
            return;
        }
        let first = self.latest.partition_point(|spell| spell.end < new.start);
        let beyond = self.latest.partition_point(|spell| spell.start <= new.end);
        for joined in self.latest.drain(first..beyond) {
            new = new.start.min(joined.start)..new.end.max(joined.end);
        }
        self.latest.insert(first, new);
        if self.latest.len() > OPEN_SPELLS
            && let Some(oldest) = self.latest.pop_front()
        {
            self.settled_until = oldest.end;
            self.settled_total += oldest.end - oldest.start;
            self.settled_longest = self.settled_longest.max(oldest.end - oldest.start);
        }
    }

    pub fn total(&self) -> Sample {
        self.settled_total + self.lengths().sum::<Sample>()
    }

    pub fn longest(&self) -> Sample {
        self.lengths().fold(self.settled_longest, Sample::max)
    }

    fn lengths(&self) -> impl Iterator<Item = Sample> {
        self.latest.iter().map(|spell| spell.end - spell.start)
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng as _;

    use super::*;

    #[test]
    fn the_union_equals_that_of_a_row_of_flags() {
        let mut random = dot16_dsp::stream(1, &["spells"]);
        let (mut spells, mut flags) = (Spells::default(), vec![false; 20_100]);
        for now in (40..20_000).step_by(10) {
            let start = now - random.random_range(0..40);
            let stretch = start..start + random.random_range(0..14);
            flags[stretch.start as usize..stretch.end as usize].fill(true);
            spells.add(stretch);
        }
        let lengths = || flags.split(|flag| !flag).map(|run| run.len() as Sample);
        assert_eq!((spells.total(), Some(spells.longest())), (lengths().sum(), lengths().max()));
        assert!(spells.latest.len() <= OPEN_SPELLS && spells.settled_total > 0);
    }
}
