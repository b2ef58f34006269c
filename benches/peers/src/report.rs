//! Medians and spread over the rounds, as a Markdown table.

/// One run's figures, by name. Less is better in each, unless its name says "gain".
pub type Figures = Vec<(String, f64)>;

/// The contender that the last column compares with the best of the peers.
const OURS: &str = "skipstone";

/// Each contender's runs.
#[derive(Default)]
pub struct Results(Vec<(String, Vec<Figures>)>);

impl Results {
    pub fn add(&mut self, contender: &str, figures: Figures) {
        match self.0.iter_mut().find(|(name, _)| name == contender) {
            Some((_, runs)) => runs.push(figures),
            None => self.0.push((contender.into(), vec![figures])),
        }
    }

    pub fn print(&self, title: &str) {
        let names: Vec<_> = self.0.iter().map(|(name, _)| name.as_str()).collect();
        println!("\n{title}: median (least–most)\n");
        println!(
            "| | {} | best peer ÷ {OURS} |\n|---|{}",
            names.join(" | "),
            "--:|".repeat(names.len() + 1)
        );
        let mut rows = Vec::new();
        for (row, _) in self.0.iter().flat_map(|(_, runs)| &runs[0]) {
            if !rows.contains(&row) {
                rows.push(row);
                self.print_row(row);
            }
        }
    }

    fn print_row(&self, row: &str) {
        let (mut cells, mut ours, mut best_peer) = (Vec::new(), None, None);
        for (name, runs) in &self.0 {
            let mut values: Vec<_> = runs
                .iter()
                .flatten()
                .filter(|(name, _)| name == row)
                .map(|(_, value)| *value)
                .collect();
            values.sort_by(f64::total_cmp);
            let (Some(&least), Some(&most)) = (values.first(), values.last()) else {
                cells.push(String::new());
                continue;
            };
            let median = values[values.len() / 2].midpoint(values[(values.len() - 1) / 2]);
            cells.push(format!("{} ({}–{})", digits(median), digits(least), digits(most)));
            if name == OURS {
                ours = Some(median);
            } else if !name.starts_with(OURS) {
                best_peer = Some(best_peer.map_or(median, |best| median.min(best)));
            }
        }
        let ratio = best_peer
            .zip(ours)
            .filter(|_| !row.contains("gain"))
            .map(|(peer, ours)| digits(peer / ours));
        println!("| {row} | {} | {} |", cells.join(" | "), ratio.unwrap_or_default());
    }
}

fn digits(value: f64) -> String {
    let decimals = [100.0, 10.0].into_iter().filter(|&limit| value < limit).count();
    format!("{value:.decimals$}")
}
