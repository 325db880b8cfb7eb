//! The latest events, for clients of the API.

use std::collections::VecDeque;

use serde_json::Value;

/// Events that are kept.
const KEPT: usize = 100_000;

/// Events are numbered from 0, in the order of `events.jsonl`.
#[derive(Default)]
pub struct Journal {
    lines: VecDeque<Box<str>>,
    /// The number of the first of them.
    first: usize,
}

impl Journal {
    pub fn add(&mut self, event: &Value) {
        if self.lines.len() == KEPT {
            self.lines.pop_front();
            self.first += 1;
        }
        self.lines.push_back(event.to_string().into());
    }

    /// The JSON with the events from that number on, or else all that are kept, and the number to ask for next.
    pub fn since(&self, number: Option<usize>) -> Result<String, String> {
        let (first, next) = (number.unwrap_or(self.first), self.first + self.lines.len());
        if first < self.first {
            return Err(format!(
                "only the events from number {} on are kept here; see events.jsonl",
                self.first
            ));
        } else if first > next {
            return Err(format!("there have been only {next} events"));
        }
        let lines: Vec<&str> = self.lines.range(first - self.first..).map(|line| &**line).collect();
        Ok(format!("{{\"first\":{first},\"next\":{next},\"events\":[{}]}}\n", lines.join(",")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_outlast_the_events_that_are_forgotten() {
        let mut journal = Journal::default();
        (0..KEPT + 2).for_each(|number| journal.add(&number.into()));
        assert_eq!(
            journal.since(Some(KEPT)).unwrap(),
            "{\"first\":100000,\"next\":100002,\"events\":[100000,100001]}\n"
        );
        assert!(journal.since(Some(1)).unwrap_err().contains("from number 2 on"));
        assert!(journal.since(Some(KEPT + 3)).unwrap_err().contains("only 100002 events"));
    }
}
