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

const PANEL: (u32, u32) = (520, 400);
const FONT: &str = "sans-serif";
/// Told apart with any colour vision.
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
    /// Each two points are the ends of an interval around a mean.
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
    axes: [(&'static str, Scale); 2],
    series: Vec<Series>,
}

impl Chart {
    /// An empty chart, with the title and scale of each axis.
    pub fn new(title: &'static str, x: (&'static str, Scale), y: (&'static str, Scale)) -> Self {
        Self { title, axes: [x, y], series: Vec::new() }
    }

    /// Adds something measured, in the next colour.
    pub fn line(&mut self, label: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) {
        self.add(label.into(), Style::Line, points.into_iter().collect());
    }

    /// Adds something calculated, in the colour of the line before.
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
            value.is_finite() && (value > 0.0 || self.axes[axis].1 != Scale::Log)
        };
        points.retain(|&(x, y)| fits(x, 0) && fits(y, 1));
        let color = self
            .series
            .last()
            .map_or(0, |last| last.color + usize::from(!matches!(style, Style::Dashed)));
        self.series.push(Series { label, color, style, points });
    }

    fn axis(&self, which: usize) -> Axis {
        let scale = self.axes[which].1.clone();
        let values = self
            .series
            .iter()
            .flat_map(|series| &series.points)
            .map(|&(x, y)| scale.flatten([x, y][which]));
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
        let crowding = |corner: &[i32; 2]| {
            let points = self
                .series
                .iter()
                .flat_map(|series| series.points.iter().map(|point| (point, series.points.len())));
            let near = points.filter(|(p, _)| {
                (x.map(&p.0, (0, 100)) - corner[0]).abs() < 55
                    && (y.map(&p.1, (0, 100)) - corner[1]).abs() < 40
            });
            near.map(|(_, length)| 10_000 / length).sum::<usize>()
        };
        let corners = [
            ([0, 100], UpperLeft),
            ([100, 100], UpperRight),
            ([100, 0], LowerRight),
            ([0, 0], LowerLeft),
        ];
        corners
            .into_iter()
            .min_by_key(|corner| crowding(&corner.0))
            .map_or(UpperLeft, |corner| corner.1)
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
        mesh.x_desc(self.axes[0].0).y_desc(self.axes[1].0).label_style((FONT, 14));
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
    let root = SVGBackend::with_string(&mut text, (PANEL.0 * charts.len() as u32, PANEL.1))
        .into_drawing_area();
    let panels = root.split_evenly((1, charts.len()));
    let drawn = root
        .fill(&WHITE)
        .and_then(|()| charts.iter().zip(&panels).try_for_each(|(chart, panel)| chart.draw(panel)));
    drawn
        .and_then(|()| root.present())
        .map_err(|error| Reason::Internal.because(error.to_string()))?;
    drop((root, panels));
    // A series without markers still gets one of no size at each point.
    Ok(text
        .lines()
        .filter(|line| !line.contains(" r=\"0\""))
        .flat_map(|line| [line, "\n"])
        .collect())
}

impl Scale {
    fn flatten(&self, value: f64) -> f64 {
        if *self == Self::Log { value.log10() } else { value }
    }
}

/// One type for every scale, so that one function draws every chart.
struct Axis {
    scale: Scale,
    /// Flattened.
    range: Range<f64>,
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range.clone()).map(&self.scale.flatten(*value), limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        let Range { start, end } = self.range;
        match &self.scale {
            Scale::Linear => RangedCoordf64::from(start..end).key_points(8),
            Scale::Names(names) => (0..names.len()).map(|place| place as f64).collect(),
            Scale::Log => {
                let digits: &[f64] = if end - start < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
                let powers = (start.floor() as i32..=end as i32).map(|power| 10_f64.powi(power));
                let ticks = powers.flat_map(|power| digits.iter().map(move |digit| digit * power));
                ticks.filter(|tick| self.range.contains(&tick.log10())).collect()
            }
        }
    }

    fn range(&self) -> Range<f64> {
        let unflatten =
            |value: f64| if self.scale == Scale::Log { 10_f64.powf(value) } else { value };
        unflatten(self.range.start)..unflatten(self.range.end)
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
