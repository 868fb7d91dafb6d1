//! Charts, drawn as SVG by plotters.

use std::ops::Range;

use liverank_model::{Reason, Result};
use plotters::{
    coord::{
        Shift,
        ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter},
        types::RangedCoordf64,
    },
    prelude::*,
};

const PANEL_WIDTH: u32 = 520;
const PANEL_HEIGHT: u32 = 400;
const FONT: &str = "sans-serif";
/// Distinguishable with any form of colour blindness.
const COLORS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(80, 80, 80),
];

/// How an axis is divided.
#[derive(Clone, Debug, PartialEq)]
pub enum Scale {
    /// Evenly.
    Linear,
    /// By powers of ten.
    Log,
    /// These names, at 0, 1, 2 and so on.
    Names(Vec<&'static str>),
}

#[derive(Clone, Copy, Debug)]
enum Style {
    Line,
    Dashed,
    /// Each pair of points is the two ends of an interval around a mean.
    Intervals,
}

#[derive(Debug)]
struct Series {
    label: String,
    color: usize,
    style: Style,
    points: Vec<(f64, f64)>,
}

/// One panel.
#[derive(Debug)]
pub struct Chart {
    title: &'static str,
    /// For x, then y.
    axis_titles: [&'static str; 2],
    scales: [Scale; 2],
    series: Vec<Series>,
}

impl Chart {
    /// An empty chart, with the title and scale of each axis.
    pub fn new(title: &'static str, x: (&'static str, Scale), y: (&'static str, Scale)) -> Self {
        let ((x_title, x_scale), (y_title, y_scale)) = (x, y);
        Self {
            title,
            axis_titles: [x_title, y_title],
            scales: [x_scale, y_scale],
            series: Vec::new(),
        }
    }

    /// Adds a solid line for measured values, in the next colour.
    pub fn line(&mut self, label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) {
        self.add(label.into(), Style::Line, points.into_iter().collect());
    }

    /// Adds a dashed line for calculated values, in the colour of the previous line.
    pub(crate) fn dashed(
        &mut self,
        label: impl Into<String>,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) {
        self.add(label.into(), Style::Dashed, points.into_iter().collect());
    }

    /// Adds a mean and its margin at each name.
    pub(crate) fn intervals(&mut self, means: impl IntoIterator<Item = (f64, f64)>) {
        let ends = (0..)
            .map(f64::from)
            .zip(means)
            .flat_map(|(x, (mean, margin))| [(x, mean - margin), (x, mean + margin)]);
        self.add(String::new(), Style::Intervals, ends.collect());
    }

    fn add(&mut self, label: String, style: Style, mut points: Vec<(f64, f64)>) {
        let fits = |value: f64, axis: usize| {
            value.is_finite() && (value > 0.0 || self.scales[axis] != Scale::Log)
        };
        points.retain(|&(x, y)| fits(x, 0) && fits(y, 1));
        let color = match (self.series.last(), style) {
            (None, _) => 0,
            (Some(last), Style::Dashed) => last.color,
            (Some(last), _) => last.color + 1,
        };
        self.series.push(Series { label, color, style, points });
    }

    fn axis(&self, axis_index: usize) -> Axis {
        let scale = self.scales[axis_index].clone();
        let values = self
            .series
            .iter()
            .flat_map(|series| &series.points)
            .map(|&(x, y)| scale.to_linear([x, y][axis_index]));
        let (low, high) = values
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), v| (low.min(v), high.max(v)));
        let pad = if high > low { (high - low) * 0.04 } else { 0.5 };
        let range = match &scale {
            Scale::Names(names) => -0.5..names.len() as f64 - 0.5,
            _ if low > high => 0.0..1.0,
            _ => low - pad..high + pad,
        };
        Axis { scale, range }
    }

    /// The corner of the legend: the one with the fewest points.
    fn emptiest_corner(&self, x: &Axis, y: &Axis) -> SeriesLabelPosition {
        use SeriesLabelPosition::{LowerLeft, LowerRight, UpperLeft, UpperRight};
        // Positions are percentages of the panel. Every series has the same total weight.
        let crowding = |[corner_x, corner_y]: [i32; 2]| {
            let mut weight = 0;
            for series in &self.series {
                for (point_x, point_y) in &series.points {
                    let dx = (x.map(point_x, (0, 100)) - corner_x).abs();
                    let dy = (y.map(point_y, (0, 100)) - corner_y).abs();
                    if dx < 55 && dy < 40 {
                        weight += 10_000 / series.points.len();
                    }
                }
            }
            weight
        };
        let corners = [
            ([0, 100], UpperLeft),
            ([100, 100], UpperRight),
            ([100, 0], LowerRight),
            ([0, 0], LowerLeft),
        ];
        corners
            .into_iter()
            .min_by_key(|&(corner, _)| crowding(corner))
            .map_or(UpperLeft, |(_, position)| position)
    }

    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>) -> DrawResult<(), SVGBackend<'static>> {
        let (x, y) = (self.axis(0), self.axis(1));
        let corner = self.emptiest_corner(&x, &y);
        let mut builder = ChartBuilder::on(area);
        builder
            .caption(self.title, (FONT, 19))
            .margin(14)
            .x_label_area_size(44)
            .y_label_area_size(62);
        let mut chart = builder.build_cartesian_2d(x, y)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(self.axis_titles[0]).y_desc(self.axis_titles[1]).label_style((FONT, 14));
        mesh.light_line_style(TRANSPARENT).bold_line_style(BLACK.mix(0.1)).draw()?;
        for Series { label, color, style, points } in &self.series {
            let (color, all) = (COLORS[color % COLORS.len()], points.iter().copied());
            let stroke = color.stroke_width(if matches!(style, Style::Dashed) { 1 } else { 2 });
            let drawn = match style {
                Style::Line => chart.draw_series(
                    LineSeries::new(all, stroke.filled()).point_size(if points.len() < 15 {
                        3
                    } else {
                        0
                    }),
                )?,
                Style::Dashed => chart.draw_series(DashedLineSeries::new(all, 6, 4, stroke))?,
                Style::Intervals => {
                    let middles = points
                        .chunks(2)
                        .map(|ends| (ends[0].0, ends.iter().map(|end| end.1).sum::<f64>() / 2.0));
                    chart.draw_series(
                        middles.map(|middle| Circle::new(middle, 4, color.filled())),
                    )?;
                    chart
                        .draw_series(points.chunks(2).map(|ends| PathElement::new(ends, stroke)))?
                }
            };
            let gap = if matches!(style, Style::Dashed) { 3 } else { 0 };
            let half = move |from, to| PathElement::new([(from, 0), (to, 0)], stroke);
            drawn
                .label(label)
                .legend(move |at| EmptyElement::at(at) + half(0, 9 - gap) + half(9 + gap, 18));
        }
        if self.series.iter().all(|series| series.label.is_empty()) {
            return Ok(());
        }
        let mut legend = chart.configure_series_labels();
        legend
            .position(corner)
            .label_font((FONT, 14))
            .background_style(WHITE.mix(0.85))
            .border_style(BLACK.mix(0.2))
            .draw()
    }
}

/// The charts, side by side in one picture.
pub fn svg(charts: &[Chart]) -> Result<String> {
    let mut text = String::new();
    let root =
        SVGBackend::with_string(&mut text, (PANEL_WIDTH * charts.len() as u32, PANEL_HEIGHT))
            .into_drawing_area();
    let panels = root.split_evenly((1, charts.len()));
    let drawn = root
        .fill(&WHITE)
        .and_then(|()| charts.iter().zip(&panels).try_for_each(|(chart, panel)| chart.draw(panel)));
    drawn
        .and_then(|()| root.present())
        .map_err(|error| Reason::Internal.because(error.to_string()))?;
    drop((root, panels));
    // plotters draws a marker of radius 0 at each point of a series without markers. Drop those.
    Ok(text
        .lines()
        .filter(|line| !line.contains(" r=\"0\""))
        .flat_map(|line| [line, "\n"])
        .collect())
}

impl Scale {
    fn to_linear(&self, value: f64) -> f64 {
        if *self == Self::Log { value.log10() } else { value }
    }
}

/// One type for every scale, so that one function draws every chart.
struct Axis {
    scale: Scale,
    /// For a log scale, these are the logarithms.
    range: Range<f64>,
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range.clone()).map(&self.scale.to_linear(*value), limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        let Range { start, end } = self.range;
        match &self.scale {
            Scale::Linear => RangedCoordf64::from(start..end).key_points(8),
            Scale::Names(names) => (0..names.len()).map(|index| index as f64).collect(),
            Scale::Log => {
                let digits: &[f64] = if end - start < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
                let powers = (start.floor() as i32..=end as i32).map(|power| 10_f64.powi(power));
                let ticks = powers.flat_map(|power| digits.iter().map(move |digit| digit * power));
                ticks.filter(|tick| self.range.contains(&tick.log10())).collect()
            }
        }
    }

    fn range(&self) -> Range<f64> {
        let from_linear =
            |value: f64| if self.scale == Scale::Log { 10_f64.powf(value) } else { value };
        from_linear(self.range.start)..from_linear(self.range.end)
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        match &self.scale {
            Scale::Names(names) => {
                names.get(*value as usize).copied().unwrap_or_default().to_owned()
            }
            Scale::Log if !(0.001..1e5).contains(value) => format!("{value:.0e}"),
            _ => ((value * 1e6).round() / 1e6 + 0.0).to_string(),
        }
    }
}
