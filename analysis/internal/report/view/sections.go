package view

import (
	"fmt"
	"slices"

	"github.com/slablab/slablab/analysis/internal/report/chart"
)

// Sections gives the evidence of the runs, side by side if there are several.
func (r Runs) Sections() []Section {
	if len(r.all) == 0 {
		return nil
	}
	sections := slices.Concat([]Section{r.misses()}, r.flash(), []Section{r.memory(), r.sizes(), r.pages(), r.evictions()})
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

func plural(n int64, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%s %ss", Count(n), thing)
}
