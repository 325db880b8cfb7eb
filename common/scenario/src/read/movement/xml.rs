//! SUMO's floating car data, and GPX.

use std::borrow::Cow;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::movers::{Movers, Place, Presence, clock_time};
use crate::error::{Error, Result, excerpt};
use crate::limits::XML_NESTING;
use crate::read::stream::Stream;

/// How the comment at the top of SUMO's output says that x and y are longitude and latitude.
const SUMO_GEO: &str = "<fcd-output.geo value=\"true\"";

/// Where in a document its reader is.
#[derive(Default)]
struct Document {
    /// The names of the open elements, without their prefixes.
    open: Vec<String>,
    has_root: bool,
    is_geo: bool,
    /// The time of SUMO's step, or of GPX's point.
    seconds: Option<f64>,
    /// GPX's point, its tracks and routes so far, the ID of the last, and the text of its element.
    point: [f64; 2],
    tracks: usize,
    track_name: String,
    text: String,
}

pub(super) fn read(stream: Stream, movers: &mut Movers) -> Result<()> {
    let (mut reader, mut buffer, mut document) =
        (Reader::from_reader(stream), Vec::new(), Document::default());
    loop {
        buffer.clear();
        reader.get_mut().mark();
        let taken = match reader.read_event_into(&mut buffer) {
            Ok(Event::Eof) if document.has_root && document.open.is_empty() => return Ok(()),
            Ok(Event::Eof) => Err(cut_short()),
            Ok(event) => document.take(event, movers),
            Err(quick_xml::Error::Io(cause)) => Err(Error::new(cause.to_string())),
            Err(quick_xml::Error::Syntax(cause)) => Err(cut_short().help(cause.to_string())),
            Err(cause) => Err(malformed(cause)),
        };
        taken.map_err(|error| error.at(&reader.get_ref().origin()))?;
    }
}

fn cut_short() -> Error {
    Error::new("the XML is cut short")
        .help("the tool that wrote it may have been stopped, or may still be running")
}

fn malformed(cause: impl ToString) -> Error {
    Error::new(format!("the XML is malformed: {}", excerpt(&cause.to_string())))
}

impl Document {
    fn take(&mut self, event: Event, movers: &mut Movers) -> Result<()> {
        let wants_text =
            self.open.last().is_some_and(|name| name == "time" || name == "name") && self.text.len() < 1000;
        match event {
            Event::Start(tag) => self.begin(&tag, movers)?,
            Event::Empty(tag) => self.begin(&tag, movers).and_then(|()| self.end(movers))?,
            Event::End(_) => self.end(movers)?,
            Event::Text(text) if wants_text => self.text += &text,
            Event::CData(text) if wants_text => self.text += &text,
            Event::GeneralRef(name) => {
                let reference = format!("&{};", &*name);
                let text = quick_xml::escape::unescape(&reference).map_err(malformed)?;
                self.text.extend(wants_text.then_some(&*text));
            }
            Event::Comment(text) if !self.has_root => self.is_geo |= text.contains(SUMO_GEO),
            Event::DocType(text) if text.contains("<!ENTITY") => {
                return Err(
                    Error::new("the XML declares entities, which are not read").help("remove its DOCTYPE")
                );
            }
            _ => {}
        }
        Ok(())
    }

    fn begin(&mut self, tag: &BytesStart, movers: &mut Movers) -> Result<()> {
        let name = tag.local_name().into_inner();
        match (self.open.last().map(String::as_str), name) {
            _ if self.open.len() == XML_NESTING => {
                return Err(Error::new(format!(
                    "elements are nested deeper than the limit of {XML_NESTING} levels"
                )));
            }
            (None, _) if self.has_root => return Err(malformed("it has a second root")),
            (None, "fcd-export") => (self.has_root, movers.presence) = (true, Presence::ByStep),
            (None, "gpx") => self.has_root = true,
            (None, _) => {
                let fault = format!("<{}> is the root of no movement file", excerpt(name));
                return Err(Error::new(fault).help("give GPX, or what SUMO writes for --fcd-output"));
            }
            (Some("fcd-export"), "timestep") => {
                let time = attribute(tag, "time")?;
                let seconds = if time.contains(':') { clock_time(&time)? } else { number(tag, "time")? };
                movers.pass(seconds)?;
                self.seconds = Some(seconds);
            }
            (Some("timestep"), "vehicle" | "person" | "container") => {
                let id = attribute(tag, "id")?;
                if movers.wants(&id) {
                    let [x, y] = [number(tag, "x")?, number(tag, "y")?];
                    movers.add(
                        &id,
                        self.seconds,
                        if self.is_geo { Place::Degrees([y, x]) } else { Place::Metres([x, y]) },
                    )?;
                }
            }
            (Some("gpx"), "trk" | "rte") => (self.tracks, self.track_name) = (self.tracks + 1, String::new()),
            (Some("trkseg"), "trkpt") | (Some("rte"), "rtept") => {
                (self.point, self.seconds) = ([number(tag, "lat")?, number(tag, "lon")?], None);
            }
            _ => {}
        }
        self.text.clear();
        self.open.push(name.to_owned());
        Ok(())
    }

    fn end(&mut self, movers: &mut Movers) -> Result<()> {
        let name = self.open.pop().unwrap_or_default();
        match (self.open.last().map(String::as_str), &name[..]) {
            (Some("trkpt" | "rtept"), "time") => self.seconds = Some(clock_time(self.text.trim())?),
            (Some("trk" | "rte"), "name") => self.track_name = self.text.trim().to_owned(),
            (Some("trkseg"), "trkpt") | (Some("rte"), "rtept") => {
                // Two tracks may have one name, so a track is also known by its number.
                let number = self.tracks.to_string();
                if movers.wants(&self.track_name) || movers.wants(&number) {
                    movers.add(&number, self.seconds, Place::Degrees(self.point))?;
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn attribute<'a>(tag: &'a BytesStart, name: &str) -> Result<Cow<'a, str>> {
    let found = tag.try_get_attribute(name).map_err(malformed)?;
    found
        .ok_or_else(|| Error::new(format!("this element has no `{name}`")))?
        .normalized_value(XmlVersion::Implicit1_0)
        .map_err(malformed)
}

fn number(tag: &BytesStart, name: &str) -> Result<f64> {
    let text = attribute(tag, name)?;
    let value = text.trim().parse().ok().filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| Error::new(format!("`{name}` is `{}`, which is not a number", excerpt(&text))))
}
