package analysis

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/slablab/slablab/analysis/internal/flagset"
	"github.com/slablab/slablab/analysis/internal/report"
	"github.com/slablab/slablab/analysis/internal/report/chart"
)

// maxDrawnRuns is how many runs get charts of their own. Tables list them all.
const maxDrawnRuns = 6

func comparisonPage(results []result) (report.Page, error) {
	runs, err := comparedRuns(results)
	if err != nil {
		return report.Page{}, err
	}
	ranked := slices.SortedStableFunc(slices.Values(runs), func(a, b *storedRun) int { return cmp.Compare(a.missRatio(), b.missRatio()) })
	page := report.Page{
		Kind: "Comparison", Subject: fmt.Sprintf("%d runs", len(runs)), Badges: badges(runs...), Finding: comparisonFinding(ranked),
		Detail:   "Each figure comes from one run, and timing alone moves it a little. slablab sweep repeats a run over several seeds and calls small differences a tie.",
		Commands: comparisonCommands(ranked),
	}
	if slices.Contains(page.Badges, differentTraces) {
		page.Detail = "These runs saw different requests, so a difference between them may be the workload's and not the settings'."
	}
	ranking := report.Section{Nav: "Ranking", Title: "Side by side", Figures: runCurves(runs), Tables: []report.Table{runTable(ranked)}}
	drawn := runs
	if len(runs) > maxDrawnRuns {
		drawn, ranking.Lead = ranked[:maxDrawnRuns], fmt.Sprintf("The sections below show the best %d of the %d runs.", maxDrawnRuns, len(runs))
	}
	var found []report.Note
	for _, run := range drawn {
		found = append(found, notes(run.name, run.summary.Diagnoses)...)
		page.Tiles = append(page.Tiles, report.Tile{Label: run.name, Value: chart.Ratio.Format(run.missRatio()), Note: "of reads miss"})
	}
	var commands []report.Command
	for _, run := range runs {
		commands = append(commands, report.Command{Label: run.name, Line: run.command()})
	}
	sections, err := runSections(drawn...)
	page.Sections = slices.Concat([]report.Section{ranking}, diagnosisSection(found), sections, reproduceSection(Trace{}, commands...))
	return page, err
}

// missRatio is infinite for a run without reads, which so ranks last.
func (r *storedRun) missRatio() float64 {
	if r.summary.GetHits+r.summary.GetMisses == 0 {
		return math.Inf(1)
	}
	return r.summary.MissRatio
}

// comparedRuns gives each result's run, named for its folder.
func comparedRuns(results []result) (runs []*storedRun, err error) {
	names := map[string]int{}
	for _, r := range results {
		names[filepath.Base(r.dir)]++
	}
	for _, r := range results {
		run := r.run
		switch {
		case r.sweep != nil && len(r.sweep.Groups) > 0:
			run, err = settingRun(r.dir, recommendedIn(leadingGroup(r.sweep)))
		case r.tuning != nil:
			run, err = settingRun(r.dir, recommendedBy(r.tuning))
		case run == nil:
			err = fmt.Errorf("the sweep in %s has no runs", r.dir)
		}
		if err != nil {
			return nil, err
		}
		if run.name = filepath.Base(r.dir); names[run.name] > 1 {
			run.name = filepath.ToSlash(filepath.Clean(r.dir))
		}
		if r.run == nil {
			run.name += " (best)"
		}
		runs = append(runs, run)
	}
	return runs, nil
}

func comparisonFinding(ranked []*storedRun) string {
	best, next, worst := ranked[0], ranked[1], ranked[len(ranked)-1]
	ahead := func(other *storedRun) bool {
		return Spread{Mean: best.missRatio()}.beats(Spread{Mean: other.missRatio()})
	}
	switch {
	case math.IsInf(best.missRatio(), 1):
		return "None of these runs had a read."
	case math.IsInf(next.missRatio(), 1):
		return fmt.Sprintf("Only “%s” had reads, and %s of them miss.", best.name, percent(best.missRatio()))
	case !ahead(worst):
		return fmt.Sprintf("These runs tie: about %s of reads miss in each.", percent(best.missRatio()))
	case !ahead(next):
		return fmt.Sprintf("“%s” and “%s” tie for the fewest misses, at about %s of reads.", best.name, next.name, percent(best.missRatio()))
	}
	return fmt.Sprintf("“%s” misses least: %s of reads, against %s for “%s”.", best.name, percent(best.missRatio()), percent(next.missRatio()), next.name)
}

// comparisonCommands gives the best run that memcached can match and, apart
// from it, a better one that it cannot.
func comparisonCommands(ranked []*storedRun) (commands []report.Command) {
	if i := slices.IndexFunc(ranked, func(r *storedRun) bool { return r.summary.Rebalancer != marginalHits }); i >= 0 {
		commands = append(commands, serverCommand(fmt.Sprintf("To match “%s”, start memcached %s with", ranked[i].name, ranked[i].summary.Release), ranked[i]))
	}
	if ranked[0].summary.Rebalancer == marginalHits {
		command := serverCommand("", ranked[0])
		command.Note = fmt.Sprintf("“%s” used the marginal-hits rebalancer, which memcached does not have.", ranked[0].name)
		commands = append(commands, command)
	}
	return commands
}

func runTable(ranked []*storedRun) report.Table {
	table := report.Table{
		Title: "Fewest misses first", TextColumns: 2,
		Head: []string{"Run", "Settings", "Miss ratio", "Evictions", "Failed stores", "Page moves", "Wasted memory", "p99 latency"},
	}
	for i, run := range ranked {
		s := run.summary
		row := report.Row{Strong: i == 0, Cells: []string{
			run.name, curveName(run.flags(), "defaults"), chart.Ratio.Format(run.missRatio()), report.Count(s.Evictions), report.Count(s.FailedStores),
			report.Count(s.SlabsMoved), report.Size(s.Memory.WastedBytes()), chart.Nanos.Format(float64(s.Latency.P99Nanos)),
		}}
		if s.Rebalancer == marginalHits {
			row.Tags = append(row.Tags, serveOnlyTag)
		}
		if run.meta.Live {
			row.Tags = append(row.Tags, "live")
		}
		table.Rows = append(table.Rows, row)
	}
	table.Caption = "Latency is modelled, except in a live run."
	return table
}

// runCurves treats runs of one trace that differ only in seed as one setting.
func runCurves(runs []*storedRun) []report.Figure {
	var settings []Setting
	for i, run := range runs {
		if !run.sameTrace(runs[0]) || math.IsInf(run.missRatio(), 1) {
			return nil
		}
		same := func(other *storedRun) bool { return sameConfig(run.meta.Server, other.meta.Server) }
		if slices.IndexFunc(runs, same) < i {
			continue
		}
		var ratios []float64
		for _, other := range runs {
			if same(other) {
				ratios = append(ratios, other.summary.MissRatio)
			}
		}
		settings = append(settings, Setting{Flags: run.flags().Words(), Factor: run.flags().Factor(), MissRatio: spreadOf(ratios)})
	}
	return halved(slices.Concat(report.AgainstFactor(factorPoints(settings), ""), report.AgainstMemory(memoryPoints(settings))))
}

// halved pairs figures up, leaving an odd last one the whole row.
func halved(figures []report.Figure) []report.Figure {
	for i := range len(figures) &^ 1 {
		figures[i].Half = true
	}
	return figures
}

// curveName words settings briefly.
func curveName(set flagset.Set, none string) string {
	name := strings.Join(set.Words(), " ")
	if sizes := set.Value("slab_sizes", ""); strings.Count(sizes, "-") > 4 {
		name = strings.Replace(name, sizes, fmt.Sprintf("%s-… (%d sizes)", sizes[:strings.Index(sizes, "-")], strings.Count(sizes, "-")+1), 1)
	}
	return cmp.Or(name, none)
}
