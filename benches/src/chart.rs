//! The README's chart of whole steps.

use std::fmt::Write;

/// One model's milliseconds, for each library that has them.
pub struct Bars {
    /// The model.
    pub title: String,
    /// The library, and its time.
    pub times: Vec<(&'static str, f64)>,
}

/// An SVG with a panel for each model, each on a scale of its own. The first bar stands out.
pub fn chart(title: &str, panels: &[Bars]) -> String {
    const ROW: usize = 24;
    let (mut body, mut y) = (String::new(), ROW);
    _ = writeln!(
        body,
        r#"<text x="12" y="{y}" font-size="15" font-weight="bold">{title}</text>"#
    );
    for Bars { title, times } in panels {
        y += ROW + 8;
        _ = writeln!(
            body,
            r#"<text x="12" y="{y}" font-weight="bold">{title}</text>"#
        );
        let longest = times.iter().map(|(_, time)| *time).fold(0.0, f64::max);
        for (index, (library, time)) in times.iter().enumerate() {
            y += ROW;
            let (width, top) = (420.0 * time / longest, y - 14);
            let colour = if index == 0 { "#0072b2" } else { "#999" };
            _ = writeln!(
                body,
                r#"<text x="12" y="{y}">{library}</text><rect x="120" y="{top}" width="{width:.0}" height="18" fill="{colour}"/><text x="{:.0}" y="{y}">{time:.1} ms</text>"#,
                width + 126.0
            );
        }
    }
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"640\" height=\"{}\" font-family=\"sans-serif\" \
         font-size=\"13\">\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n",
        y + ROW
    )
}
