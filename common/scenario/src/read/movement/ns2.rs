//! The movement scripts of ns-2, as BonnMotion, SUMO's traceExporter and ns-2's own setdest write them.

use std::collections::BTreeMap;

use dot16_core::world::Position;

use super::movers::{Movers, Place, too_many};
use crate::error::{Error, Result, excerpt};
use crate::limits::{MOBILES, POINTS};
use crate::read::kind::{MAX_COORDINATE_M, TOO_FAR};
use crate::read::stream::Stream;

/// The time that a jump takes.
const JUMP_S: f64 = 1e-6;

#[derive(Clone, Copy)]
enum Order {
    /// Sets one coordinate.
    Set(usize, f64),
    /// Heads for a point at a speed, and waits there.
    Head(Position, f64),
}

/// Lines may come in any order.
#[derive(Default)]
struct Node {
    id: String,
    start: [Option<f64>; 2],
    orders: Vec<(f64, Order)>,
}

pub(super) fn read(mut stream: Stream, movers: &mut Movers) -> Result<()> {
    let (mut nodes, mut index, mut orders) = (Vec::new(), BTreeMap::new(), 0);
    while let Some(line) = stream.next_line()? {
        let Some((id, seconds, order)) = statement(&line).map_err(|error| error.at(&stream.origin()))? else {
            continue;
        };
        if !movers.wants(id) {
            continue;
        }
        let place = *index.entry(id.to_owned()).or_insert_with(|| {
            nodes.push((Node { id: id.to_owned(), ..Node::default() }, stream.origin()));
            nodes.len() - 1
        });
        match (seconds, order) {
            _ if place == MOBILES => return Err(too_many("movers", MOBILES).at(&stream.origin())),
            _ if orders == POINTS => return Err(too_many("points", POINTS).at(&stream.origin())),
            (None, Order::Set(axis, metres)) => nodes[place].0.start[axis] = Some(metres),
            _ => {
                orders += 1;
                nodes[place].0.orders.push((seconds.unwrap_or(0.0), order));
            }
        }
    }
    for (mut node, origin) in nodes {
        let add = |(seconds, position)| movers.add(&node.id, Some(seconds), Place::Metres(position));
        let points = points(node.start, &mut node.orders).ok_or_else(|| {
            let refusal = origin.error(format!("node {} has no start position", excerpt(&node.id)));
            refusal.help("it needs the lines `set X_` and `set Y_`; the file may be cut short")
        })?;
        points.into_iter().try_for_each(add).map_err(|error| error.at(&origin))?;
    }
    Ok(())
}

/// The node, the time and the order in a line, unless it moves nothing.
fn statement(line: &str) -> Result<Option<(&str, Option<f64>, Order)>> {
    let code = line.split('#').next().unwrap_or_default();
    let words: Vec<_> =
        code.split(|c: char| c.is_whitespace() || "\";\\".contains(c)).filter(|it| !it.is_empty()).collect();
    if code.matches('"').count() % 2 == 1 {
        return Err(Error::new("this line is cut short: its quote is not closed"));
    }
    let (seconds, command) = match words[..] {
        ["$ns_" | "$ns", "at", time, ref command @ ..] => (Some(number(time, 0.0, 3.6e7)?), command),
        ref command => (None, command),
    };
    let coordinate = |text| match number(text, f64::MIN, f64::MAX)? {
        metres if metres.abs() <= MAX_COORDINATE_M => Ok(metres),
        _ => Err(Error::new(TOO_FAR)),
    };
    let id = command.first().and_then(|node| node.strip_prefix("$node_(")?.strip_suffix(')'));
    let (id, order) = match (id, command) {
        (None, [] | ["$god_", ..]) | (Some(_), [_, "set", "Z_", _]) => return Ok(None),
        (Some(id), [_, "set", "X_", x]) => (id, Order::Set(0, coordinate(x)?)),
        (Some(id), [_, "set", "Y_", y]) => (id, Order::Set(1, coordinate(y)?)),
        (Some(id), [_, "setdest", x, y, speed]) => {
            (id, Order::Head([coordinate(x)?, coordinate(y)?], number(speed, 0.0, 1e9)?))
        }
        _ => {
            return Err(Error::new("this is no movement of ns-2")
                .help("a line is `$node_(0) set X_ 10` or `$ns_ at 1 \"$node_(0) setdest X Y SPEED\"`"));
        }
    };
    Ok(Some((id, seconds, order)))
}

fn number(text: &str, least: f64, most: f64) -> Result<f64> {
    match text.parse() {
        Ok(value) if (least..=most).contains(&value) => Ok(value),
        Ok(_) => Err(Error::new(format!("`{}` is out of range", excerpt(text)))),
        Err(_) => Err(Error::new(format!("`{}` is not a number", excerpt(text)))),
    }
}

/// The corners of a node's way, unless it is not known where that begins. A new order cuts a leg short.
fn points(mut start: [Option<f64>; 2], orders: &mut [(f64, Order)]) -> Option<Vec<(f64, Position)>> {
    orders.sort_by(|a, b| a.0.total_cmp(&b.0));
    for (_, order) in orders.iter() {
        let Order::Set(axis, metres) = *order else { break };
        start[axis].get_or_insert(metres);
    }
    let mut points = vec![(0.0, [start[0]?, start[1]?])];
    for &(seconds, order) in orders.iter() {
        let ahead = points.pop_if(|last| last.0 > seconds);
        let &(since, from) = points.last()?;
        let mut here = match ahead {
            Some((until, to)) => {
                [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * (seconds - since) / (until - since))
            }
            None => from,
        };
        match order {
            Order::Set(axis, metres) => {
                points.extend(Some((seconds - JUMP_S, here)).filter(|before| before.0 > since));
                points.pop_if(|last| last.0 == seconds);
                here[axis] = metres;
                points.push((seconds, here));
            }
            Order::Head(to, speed) => {
                points.extend((seconds > since).then_some((seconds, here)));
                let arrival = seconds + (to[0] - here[0]).hypot(to[1] - here[1]) / speed;
                points.extend((arrival.is_finite() && arrival > seconds).then_some((arrival, to)));
            }
        }
    }
    Some(points)
}
