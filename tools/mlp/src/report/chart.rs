//! Line charts as SVG.

use std::ops::Range;

use anyhow::Result;
use descent_schedule::Schedule;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::pointing::{self, Mark};

/// The palette of Okabe and Ito, which stays distinct for the colour-blind. Its yellow is left
/// out, being too pale for a line on white.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(204, 121, 167),
    RGBColor(0, 0, 0),
];
const GRID: RGBColor = RGBColor(230, 230, 230);
const FONT: (&str, u32) = ("sans-serif", 15);
const WIDTH: u32 = 640;
const TICKS: usize = 8;
const LEGEND_ROW: u32 = 20;
const LEGEND_COLUMNS: usize = 2;
const LEGEND_CHARACTERS: usize = 38;
/// More points than this cannot be told apart, and only make the file larger.
const MAX_POINTS: usize = 1200;

#[derive(Clone, Copy, Default)]
pub struct Axis<'a> {
    pub label: &'a str,
    pub log: bool,
    /// Whether only whole numbers get a tick.
    pub whole: bool,
}

impl<'a> Axis<'a> {
    pub fn linear(label: &'a str) -> Self {
        Self {
            label,
            ..Self::default()
        }
    }

    pub fn log(label: &'a str) -> Self {
        Self {
            log: true,
            ..Self::linear(label)
        }
    }

    pub fn count(label: &'a str) -> Self {
        Self {
            whole: true,
            ..Self::linear(label)
        }
    }

    fn most_ticks(self, extent: &Range<f64>) -> usize {
        let whole_numbers = (extent.end.floor() - extent.start.ceil() + 1.0) as usize;
        if self.whole {
            whole_numbers.clamp(1, TICKS)
        } else {
            TICKS
        }
    }

    /// The value at a place, to four digits unless it is a count.
    fn reading(self, place: f64) -> String {
        self.number(place, if self.whole { 8 } else { 3 })
    }

    fn place(self, value: f64) -> f64 {
        if self.log { value.log10() } else { value }
    }

    fn tick(self, place: f64) -> String {
        match self.whole && (place - place.round()).abs() > 1e-6 {
            true => String::new(),
            false => self.number(place, if self.log { 1 } else { 5 }),
        }
    }

    fn number(self, place: f64, digits: usize) -> String {
        let value = if self.log { 10_f64.powf(place) } else { place };
        let rounded: f64 = format!("{value:.digits$e}").parse().unwrap_or(value);
        match rounded.abs() {
            size if size < 1e-15 && !self.log => "0".to_owned(),
            size if (1e-3..1e6).contains(&size) => rounded.to_string(),
            _ => format!("{rounded:e}"),
        }
    }
}

#[derive(Default)]
pub struct Series {
    /// Without a name it is left out of the legend.
    pub name: String,
    pub points: Vec<(f64, f64)>,
    /// A shaded band: x, the lowest and the highest y.
    pub spread: Vec<(f64, f64, f64)>,
}

impl Series {
    pub fn line(name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            name: name.to_owned(),
            points: points.into_iter().collect(),
            spread: Vec::new(),
        }
    }

    /// The first `steps` rates of a schedule, sampled evenly if they are more than `most`.
    pub fn of_rates(name: &str, schedule: &Schedule, steps: u64, most: u64) -> Self {
        let shown = (0..steps).step_by(steps.div_ceil(most).max(1) as usize);
        Self::line(name, shown.map(|step| (step as f64, schedule.lr_at(step))))
    }
}

pub struct Chart<'a> {
    pub title: &'a str,
    pub x: Axis<'a>,
    pub y: Axis<'a>,
    pub series: Vec<Series>,
}

impl Chart<'_> {
    pub fn svg(&self) -> Result<String> {
        Ok(self.draw()?.0)
    }

    /// Within a page that has [`pointing::STYLE`], pointing at a curve names it and its value.
    pub fn svg_for_page(&self) -> Result<String> {
        let (svg, curves) = self.draw()?;
        let drawing = svg.trim_end().trim_end_matches("</svg>");
        Ok(format!(
            "{drawing}{}</svg>",
            pointing::layer(&curves, WIDTH)
        ))
    }

    /// The drawing, and the points of each curve in it.
    fn draw(&self) -> Result<(String, Vec<Vec<Mark>>)> {
        let (width, height) = (WIDTH, 380);
        let named = self
            .series
            .iter()
            .filter(|series| !series.name.is_empty())
            .count();
        let legend_height = named.div_ceil(LEGEND_COLUMNS) as u32 * LEGEND_ROW;
        let lines: Vec<_> = (self.series.iter())
            .map(|series| thin(self.place(series.points.iter().copied())))
            .collect();
        let bands: Vec<_> = (self.series.iter())
            .map(|Series { spread, .. }| {
                let lows = spread.iter().map(|&(x, low, _)| (x, low));
                self.place(lows.chain(spread.iter().rev().map(|&(x, _, high)| (x, high))))
            })
            .collect();
        let all = || lines.iter().chain(&bands).flatten();

        let across = extent(all().map(|p| p.0), 0.0);
        let (mut svg, mut curves) = (String::new(), Vec::new());
        let root =
            SVGBackend::with_string(&mut svg, (width, height + legend_height)).into_drawing_area();
        root.fill(&WHITE)?;
        let (plot, legend) = root.split_vertically(height);
        let mut chart = ChartBuilder::on(&plot)
            .caption(printable(self.title), (FONT.0, 19))
            .margin(10)
            .margin_right(24)
            .x_label_area_size(40)
            .y_label_area_size(68)
            .build_cartesian_2d(across.clone(), extent(all().map(|p| p.1), 0.04))?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .label_style(FONT)
            .x_labels(self.x.most_ticks(&across))
            .y_labels(TICKS)
            .x_desc(self.x.label)
            .y_desc(self.y.label)
            .x_label_formatter(&|place| self.x.tick(*place))
            .y_label_formatter(&|place| self.y.tick(*place))
            .draw()?;

        for (index, (line, band)) in lines.into_iter().zip(bands).enumerate() {
            let colour = colour(index);
            // Past the palette, colours are less distinct, so the width changes too.
            let stroke = colour.stroke_width([2, 4, 1][index / COLOURS.len() % 3]);
            if !band.is_empty() {
                chart.draw_series([Polygon::new(band, colour.mix(0.15))])?;
            }
            if let [only] = line[..] {
                chart.draw_series([Circle::new(only, 4, colour.filled())])?;
            }
            let name = &self.series[index].name;
            let mark = |point: &(f64, f64)| Mark {
                pixel: chart.backend_coord(point),
                name: legend_text(name),
                value: format!(
                    "{} at {} {}",
                    self.y.reading(point.1),
                    self.x.label,
                    self.x.reading(point.0)
                ),
            };
            curves.push(line.iter().map(mark).collect());
            chart.draw_series(LineSeries::new(line, stroke))?;

            if !name.is_empty() {
                let x = 40 + (index % LEGEND_COLUMNS) as i32 * 300;
                let y = 6 + (index / LEGEND_COLUMNS) as i32 * LEGEND_ROW as i32;
                legend.draw(&PathElement::new([(x, y), (x + 24, y)], stroke))?;
                let style = TextStyle::from(FONT).pos(Pos::new(HPos::Left, VPos::Center));
                legend.draw_text(&legend_text(name), &style, (x + 30, y))?;
            }
        }
        root.present()?;
        drop((chart, plot, legend, root));
        Ok((svg, curves))
    }

    fn place(&self, points: impl Iterator<Item = (f64, f64)>) -> Vec<(f64, f64)> {
        // The bound keeps the difference of two places finite, which the axes need.
        let placed = points.map(|(x, y)| (self.x.place(x), self.y.place(y)));
        placed
            .filter(|(x, y)| x.abs() < 1e300 && y.abs() < 1e300)
            .collect()
    }
}

/// XML has no way to write most control characters, nor U+FFFE and U+FFFF.
fn printable(text: &str) -> String {
    text.replace(
        |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'),
        "",
    )
}

fn legend_text(name: &str) -> String {
    let mut text: String = printable(name).chars().take(LEGEND_CHARACTERS).collect();
    if name.chars().count() > LEGEND_CHARACTERS {
        text.push('…');
    }
    text
}

fn extent(places: impl Iterator<Item = f64>, margin: f64) -> Range<f64> {
    let (low, high) = places
        .map(|p| (p, p))
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or((0.0, 1.0));
    let size = low.abs().max(high.abs());
    let pad = match size {
        ..1e-200 => 1.0,
        _ if high - low < 1e-9 * size => 0.1 * size,
        _ => margin * (high - low),
    };
    low - pad..high + pad
}

/// Keeps the ends, and the lowest and highest point of each stretch, so that no peak is lost.
fn thin(points: Vec<(f64, f64)>) -> Vec<(f64, f64)> {
    if points.len() <= MAX_POINTS {
        return points;
    }
    let mut kept = vec![points[0]];
    for stretch in points.chunks(points.len().div_ceil(MAX_POINTS / 2)) {
        let by_height = |a: &&(f64, f64), b: &&(f64, f64)| a.1.total_cmp(&b.1);
        let mut extremes: Vec<_> = [
            stretch.iter().min_by(by_height),
            stretch.iter().max_by(by_height),
        ]
        .into_iter()
        .flatten()
        .collect();
        extremes.sort_by(|a, b| a.0.total_cmp(&b.0));
        kept.extend(extremes);
    }
    kept.extend(points.last());
    kept
}

/// Past the palette, each hue is the golden angle from the last, in two shades in turn.
fn colour(index: usize) -> RGBColor {
    COLOURS.get(index).copied().unwrap_or_else(|| {
        let later = index - COLOURS.len();
        let hue = (0.75 + 0.381_966 * later as f64).fract();
        let (red, green, blue) = HSLColor(hue, 0.7, [0.4, 0.28][later % 2]).rgb();
        RGBColor(red, green, blue)
    })
}
