//! The MAC's codecs against literal bytes and garbage, and its connections against a hostile link.

mod connections;
mod messages;
mod pdus;

fn hex(text: &str) -> Vec<u8> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap()).collect()
}
