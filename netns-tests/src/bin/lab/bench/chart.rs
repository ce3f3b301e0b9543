//! Line charts in SVG. They have no background, and suit a light page and a dark one.

use std::fmt::{self, Formatter};
use std::ops::Range;

const WIDTH: f64 = 760.0;
const HEIGHT: f64 = 380.0;
/// The plot, which leaves room on its right for the lines' names.
const LEFT: f64 = 48.0;
const RIGHT: f64 = 640.0;
const TOP: f64 = 84.0;
const BOTTOM: f64 = 348.0;
const LINE_HEIGHT: f64 = 16.0;
/// A grey that is about as far from white as from black.
const INK: &str = "#7a828c";

pub struct Chart {
    pub title: &'static str,
    pub subtitle: &'static str,
    pub x: Axis,
    pub y: Axis,
    /// A stretch of the x axis to shade, and its label.
    pub band: Option<(Range<f64>, &'static str)>,
    pub markers: bool,
    /// The first is drawn on top.
    pub lines: Vec<Line>,
}

/// It starts at zero.
pub struct Axis {
    pub end: f64,
    pub step: f64,
    pub unit: &'static str,
}

pub struct Line {
    pub name: &'static str,
    pub colour: &'static str,
    pub width: f64,
    pub points: Vec<(f64, f64)>,
}

impl Line {
    /// A thin dashed line for what was not measured.
    pub fn reference(name: &'static str, points: Vec<(f64, f64)>) -> Line {
        Line { name, colour: INK, width: 1.2, points }
    }
}

impl Axis {
    fn ticks(&self) -> impl Iterator<Item = f64> {
        (0..=(self.end / self.step) as u32).map(|tick| f64::from(tick) * self.step)
    }
}

impl fmt::Display for Chart {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Chart { title, subtitle, .. } = self;
        write!(f, "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {WIDTH} {HEIGHT}' width='{WIDTH}' ")?;
        writeln!(
            f,
            "height='{HEIGHT}' role='img' font-family='system-ui, sans-serif' font-size='13' fill='{INK}'>"
        )?;
        writeln!(f, "<title>{title}</title>")?;
        writeln!(f, "<text x='8' y='22' font-size='17' font-weight='bold'>{title}</text>")?;
        writeln!(f, "<text x='8' y='43'>{subtitle}</text>")?;
        self.draw_axes(f)?;
        for line in self.lines.iter().rev() {
            self.draw_line(f, line)?;
        }
        self.draw_names(f)?;
        writeln!(f, "</svg>")
    }
}

impl Chart {
    fn across(&self, x: f64) -> f64 {
        LEFT + (RIGHT - LEFT) * x / self.x.end
    }

    /// A burst after a stall may exceed the axis, and is cut off there.
    fn down(&self, y: f64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * (y / self.y.end).min(1.0)
    }

    fn draw_axes(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some((span, label)) = &self.band {
            let (left, right) = (self.across(span.start), self.across(span.end));
            writeln!(f, "<path d='M{left:.1} {TOP}H{right:.1}V{BOTTOM}H{left:.1}Z' opacity='0.13'/>")?;
            writeln!(
                f,
                "<text x='{:.1}' y='{}' text-anchor='middle'>{label}</text>",
                (left + right) / 2.0,
                TOP - 8.0
            )?;
        }
        writeln!(f, "<text x='8' y='{}'>{}</text>", TOP - 14.0, self.y.unit)?;
        for tick in self.y.ticks() {
            let (y, opacity) = (self.down(tick), if tick == 0.0 { 1.0 } else { 0.25 });
            writeln!(f, "<path d='M{LEFT} {y:.1}H{RIGHT}' stroke='{INK}' opacity='{opacity}'/>")?;
            writeln!(f, "<text x='{}' y='{:.1}' text-anchor='end'>{tick}</text>", LEFT - 8.0, y + 4.0)?;
        }
        for tick in self.x.ticks() {
            let (x, y) = (self.across(tick), BOTTOM + 20.0);
            writeln!(f, "<text x='{x:.1}' y='{y}' text-anchor='middle'>{tick}{}</text>", self.x.unit)?;
        }
        Ok(())
    }

    fn draw_line(&self, f: &mut Formatter<'_>, Line { colour, width, points, .. }: &Line) -> fmt::Result {
        let is_reference = *colour == INK;
        let points = points.iter().map(|&(x, y)| (self.across(x), self.down(y)));
        let path: Vec<_> = points.clone().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        let dashes = if is_reference { "5 4" } else { "none" };
        write!(
            f,
            "<polyline fill='none' stroke='{colour}' stroke-width='{width}' stroke-dasharray='{dashes}' "
        )?;
        writeln!(f, "stroke-linejoin='round' points='{}'/>", path.join(" "))?;
        for (x, y) in points.filter(|_| self.markers && !is_reference) {
            writeln!(f, "<circle cx='{x:.1}' cy='{y:.1}' r='{}' fill='{colour}'/>", width + 1.2)?;
        }
        Ok(())
    }

    /// Puts each name by the end of its line, moved up where it would cover another.
    fn draw_names(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut ends: Vec<_> =
            self.lines.iter().filter_map(|line| Some((self.down(line.points.last()?.1), line))).collect();
        ends.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut free = BOTTOM;
        for (end, Line { name, colour, .. }) in ends {
            let y = end.min(free);
            free = y - LINE_HEIGHT;
            writeln!(
                f,
                "<text x='{}' y='{:.1}' fill='{colour}' font-weight='bold'>{name}</text>",
                RIGHT + 10.0,
                y + 4.0
            )?;
        }
        Ok(())
    }
}
