package view

import (
	"fmt"
	"maps"
	"slices"

	"github.com/slablab/slablab/analysis/internal/report/chart"
)

// Sections gives the evidence of the runs, side by side if there are several.
func (r Runs) Sections() []Section {
	if len(r.all) == 0 {
		return nil
	}
	sections := []Section{r.misses(), r.memory(), r.sizes(), r.pages(), r.evictions()}
	if slices.ContainsFunc(r.all, func(run *Run) bool { return !run.Direct }) {
		sections = append(sections, r.latency())
	}
	return sections
}

// each makes one figure for each run, named for it if there are several.
func (r Runs) each(figure func(*Run) Figure) (figures []Figure) {
	var charts []*chart.Chart
	for i, run := range r.all {
		f := figure(run)
		if n := len(r.all); n > 1 {
			f.About, f.Third = run.Name, n%3 == 0
			f.Half = f.Third || i < n&^1 // an odd one out takes a whole row
		}
		figures, charts = append(figures, f), append(charts, f.Chart)
	}
	chart.ShareScale(charts...)
	return figures
}

// overlay draws one line for each run.
func (r Runs) overlay(name string, y chart.Axis, values func(*Run) []float64) *chart.Chart {
	c := r.clock.chart(chart.Lines, y, r.all[0].warmupEnd)
	c.Unkeyed = len(r.all) == 1
	for i, run := range r.all {
		if len(r.all) > 1 {
			name = run.Name
		}
		if run.warmupEnd != c.WarmupUntil {
			c.WarmupUntil = 0
		}
		c.Series = append(c.Series, chart.Series{Name: name, Color: chart.Palette[i%len(chart.Palette)], Values: values(run)})
	}
	return c
}

// table starts a table with a first column for the run's name if there are several.
func (r Runs) table(title string, head ...string) Table {
	if len(r.all) > 1 {
		return Table{Title: title, Head: append([]string{"Run"}, head...), TextColumns: 2, Folded: true}
	}
	return Table{Title: title, Head: head, TextColumns: 1}
}

func (t *Table) add(run *Run, cells ...string) {
	if len(cells) < len(t.Head) {
		cells = append([]string{run.Name}, cells...)
	}
	t.Rows = append(t.Rows, Row{Cells: cells})
}

// Count writes a whole number with its thousands marked.
func Count(n int64) string { return chart.Number.Format(float64(n)) }

// Size writes a number of bytes.
func Size(bytes int64) string { return chart.Bytes.Format(float64(bytes)) }

// Percent writes part as a share of whole, which may be nothing.
func Percent(part, whole int64) string { return chart.Ratio.Format(float64(part) / float64(whole)) }

func (r Runs) misses() Section {
	missRatio := r.overlay("Miss ratio", chart.Axis{Label: "Reads that miss", Unit: chart.Ratio}, func(run *Run) []float64 {
		return run.values(func(_ int, s step) float64 { return float64(s.GetMisses) / float64(s.GetHits+s.GetMisses) })
	})
	load := r.overlay("Requests a second", chart.Axis{Label: "Requests a second"}, func(run *Run) []float64 {
		return run.perSecond(run.values(func(_ int, s step) float64 { return float64(s.Requests) }))
	})
	if sameValues(load.Series) {
		load.Unkeyed = true
		load.Series = []chart.Series{{Name: "Requests a second", Color: chart.Ink, Values: load.Series[0].Values}}
	}
	lead := "A cache starts empty, so the first reads miss whatever the settings. Judge it where the line has levelled out."
	if !slices.ContainsFunc(r.all, func(run *Run) bool { return !run.Warm }) {
		lead = "The cache starts with the items of a snapshot."
	}
	return Section{
		Nav: "Misses", Title: "Misses over time", Lead: lead,
		Figures: []Figure{
			{Title: "Miss ratio", Chart: missRatio, Half: true, Instead: "There were no reads."},
			{Title: "Load", Chart: load, Half: true, Instead: "There were no requests."},
		},
	}
}

func sameValues(series []chart.Series) bool {
	return !slices.ContainsFunc(series, func(s chart.Series) bool { return slices.Compare(s.Values, series[0].Values) != 0 })
}

var percentiles = []struct {
	name  string
	share float64
	color chart.Color
}{{"Median", 0.5, chart.Blue}, {"p90", 0.9, chart.Green}, {"p99", 0.99, chart.Orange}, {"p99.9", 0.999, chart.Purple}}

func (r Runs) latency() Section {
	section := Section{
		Nav: "Latency", Title: "Latency, modelled",
		Lead: "These times come from a cost model of the network, the queues and the server, not from a clock. " +
			"Use them to compare settings; slablab calibrate fits the model to a machine.",
	}
	switch live := slices.DeleteFunc(slices.Clone(r.all), func(run *Run) bool { return !run.Live }); {
	case len(live) == len(r.all):
		section.Title, section.Lead = "Latency, measured", "These times were measured inside the server. They leave out the network."
	case len(live) > 0:
		section.Title = "Latency, modelled and measured"
		section.Lead = "A replay's times come from a cost model and include the network. A live run's were measured inside the server, so the two do not compare."
	}
	section.Figures = r.each(func(run *Run) Figure {
		y := chart.Axis{Label: "Modelled latency (log scale)", Unit: chart.Nanos, Log: true}
		if run.Live {
			y.Label = "Measured latency (log scale)"
		}
		c := r.clock.chart(chart.Lines, y, run.warmupEnd)
		for _, p := range percentiles {
			values := run.values(func(i int, _ step) float64 { return run.latency[i].quantile(p.share) })
			c.Series = append(c.Series, chart.Series{Name: p.name, Color: p.color, Values: values})
		}
		return Figure{Title: "Percentiles over time", Chart: c, Instead: "No request was timed."}
	})

	table := r.table("By operation", "Operation", "Requests", "Median", "p90", "p99", "p99.9", "Slowest")
	for _, run := range r.all {
		for _, op := range slices.Sorted(maps.Keys(run.byOp)) {
			times := run.byOp[op]
			cells := []string{op, Count(times.count())}
			for _, p := range percentiles {
				cells = append(cells, chart.Nanos.Format(times.quantile(p.share)))
			}
			table.add(run, append(cells, chart.Nanos.Format(times.quantile(1)))...)
		}
	}
	section.Tables = []Table{table}
	return section
}

func plural(n int64, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%s %ss", Count(n), thing)
}
