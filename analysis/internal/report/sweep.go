package report

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"al.essio.dev/pkg/shellescape"

	"github.com/slablab/slablab/analysis/internal/flagset"
	"github.com/slablab/slablab/analysis/internal/phrase"
	"github.com/slablab/slablab/analysis/internal/report/chart"
	"github.com/slablab/slablab/analysis/internal/report/view"
	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/analysis/internal/store"
)

const (
	serveOnlyTag = "slablab serve only"
	// A huge grid is shown in part; sweep.arrow has all of it.
	maxDrawnGroups = 8
	maxRankedRows  = 40
)

func sweepPage(dir string, sweep *results.Sweep) (view.Page, error) {
	if len(sweep.Groups) == 0 || slices.ContainsFunc(sweep.Groups, func(g results.Group) bool { return len(g.Ranking) == 0 }) {
		return view.Page{}, fmt.Errorf("the sweep in %s has no runs", dir)
	}
	lead := leadingGroup(sweep)
	defaults, recommended := defaultsIn(lead.Ranking), recommendedIn(lead)
	best := recommended
	if best.Defaults {
		best = bestForMemcached(lead.Ranking)
	}
	shown := []results.Setting{defaults, best}
	if best.Defaults {
		shown[1] = firstSetting(lead.Ranking, func(s results.Setting) bool { return !s.Defaults && !s.ServeOnly })
	}
	if lead.Ranking[0].ServeOnly {
		shown = append(shown, lead.Ranking[0])
	}
	runs, err := settingRuns(dir, shown...)
	if err != nil {
		return view.Page{}, err
	}
	page := view.Page{
		Kind: "Sweep", Subject: sweep.Trace.Name, Badges: badges(runs...), Detail: sweepDetail(sweep, lead),
		Commands: serveOnlyCommand(lead.Ranking), Tiles: settingTiles(best, defaults, sweep.Floor),
	}
	openWith(&page, lead.Recommendation, recommended)
	var found []view.Note
	for _, run := range runs {
		found = append(found, notes(run.Name, run.Summary.Diagnoses)...)
	}
	found = append(found, notes("", sweep.Diagnoses)...)
	sections, err := runSections(runs...)
	page.Sections = slices.Concat([]view.Section{rankingSection(sweep, lead)}, diagnosisSection(found), sections,
		reproduceSection(sweep.Trace, view.Command{Line: shellescape.QuoteCommand(sweep.Command)}))
	return page, err
}

// leadingGroup is the one in which a change of settings gains the most.
func leadingGroup(sweep *results.Sweep) results.Group {
	return slices.MinFunc(sweep.Groups, func(a, b results.Group) int { return cmp.Compare(recommendedIn(a).Change, recommendedIn(b).Change) })
}

// firstSetting gives the zero Setting, which has no tables, if none matches.
func firstSetting(ranking []results.Setting, matches func(results.Setting) bool) results.Setting {
	if i := slices.IndexFunc(ranking, matches); i >= 0 {
		return ranking[i]
	}
	return results.Setting{}
}

func bestForMemcached(ranking []results.Setting) results.Setting {
	return firstSetting(ranking, func(s results.Setting) bool { return !s.ServeOnly })
}

// recommendedIn need not be the first: among settings that tie, a sweep picks the safest.
func recommendedIn(g results.Group) results.Setting {
	return firstSetting(g.Ranking, func(s results.Setting) bool {
		return results.CommandLine(results.ConfigOf(s)) == g.Recommendation.CommandLine
	})
}

func defaultsIn(ranking []results.Setting) results.Setting {
	return firstSetting(ranking, func(s results.Setting) bool { return s.Defaults })
}

// settingRuns opens each different run that the settings have kept.
func settingRuns(dir string, settings ...results.Setting) (runs []*store.Run, err error) {
	for i, setting := range settings {
		if setting.Dir == "" || slices.ContainsFunc(settings[:i], func(s results.Setting) bool { return s.Dir == setting.Dir }) {
			continue
		}
		run, err := settingRun(dir, setting)
		if err != nil {
			return nil, err
		}
		runs = append(runs, run)
	}
	return runs, nil
}

func groupName(sweep *results.Sweep, g results.Group) string {
	if slices.ContainsFunc(sweep.Groups, func(other results.Group) bool { return other.Release != g.Release }) {
		return view.Size(g.MemoryBytes) + ", memcached " + g.Release
	}
	return view.Size(g.MemoryBytes)
}

func sweepDetail(sweep *results.Sweep, lead results.Group) string {
	detail := fmt.Sprintf("%d replays of the trace, each setting with %d seeds. A difference within the seeds' spread is a tie.", len(sweep.Runs), lead.Ranking[0].MissRatio.Seeds)
	if lead.Ranking[0].MissRatio.Seeds == 1 {
		detail = fmt.Sprintf("%d replays of the trace. Each setting had one seed, so the spread is not known.", len(sweep.Runs))
	}
	if len(sweep.Groups) > 1 {
		detail += fmt.Sprintf(" The figures and charts are for %s; the ranking has the others too.", groupName(sweep, lead))
	}
	return detail
}

// serveOnlyCommand offers a rebalancer that memcached lacks, if it beats all that memcached can do.
func serveOnlyCommand(ranking []results.Setting) []view.Command {
	first, best := ranking[0], bestForMemcached(ranking)
	if !first.ServeOnly || !results.Beats(first.MissRatio, best.MissRatio) {
		return nil
	}
	return []view.Command{marginalHitsCommand(results.CommandLine(results.ConfigOf(first)), first.MissRatio.Mean, best.MissRatio.Mean)}
}

func settingTiles(best, defaults results.Setting, floor results.Floor) []view.Tile {
	tiles := []view.Tile{{Label: "Miss ratio, defaults", Value: phrase.Percent(defaults.MissRatio.Mean), Note: "memcached's own classes"}}
	wasted := view.Tile{Label: "Wasted memory", Value: view.Size(defaults.WastedBytes), Note: "with the defaults"}
	if !best.Defaults {
		tiles = append(tiles, view.Tile{Label: "Miss ratio, best", Value: phrase.Percent(best.MissRatio.Mean), Note: best.Label})
		wasted = view.Tile{Label: "Wasted memory, best", Value: view.Size(best.WastedBytes), Note: view.Size(defaults.WastedBytes) + " with the defaults"}
	}
	note := "with unlimited memory"
	if floor.Sample > 0 {
		note += ", estimated"
	}
	return append(tiles, view.Tile{Label: "Miss ratio, floor", Value: phrase.Percent(floor.MissRatio), Note: note}, wasted)
}

func spreadText(s results.Spread) string {
	switch {
	case s.Seeds < 2:
		return "one seed"
	case phrase.Percent(s.Min) == phrase.Percent(s.Max):
		return "no spread"
	}
	return strings.TrimSuffix(phrase.Percent(s.Min), "%") + " to " + phrase.Percent(s.Max)
}

func rankingSection(sweep *results.Sweep, lead results.Group) view.Section {
	section := view.Section{Nav: "Ranking", Title: "How the settings compare"}
	var all []results.Setting
	for i, g := range sweep.Groups {
		all = append(all, g.Ranking...)
		leads := g.MemoryBytes == lead.MemoryBytes && g.Release == lead.Release
		table := rankingTable("Ranking at "+groupName(sweep, g), g.Ranking)
		if table.Folded = !leads; !leads {
			table.Caption = g.Recommendation.Sentence + " " + table.Caption
			table.Commands = []view.Command{{Label: forMemcached, Line: g.Recommendation.CommandLine}}
		}
		section.Tables = append(section.Tables, table)
		if i < maxDrawnGroups || leads {
			points := factorPoints(g.Ranking, "-m", "--emulate")
			section.Figures = append(section.Figures, view.AgainstFactor(points, groupName(sweep, g), defaultsLevel(g.Ranking))...)
		}
	}
	byMemory := view.AgainstMemory(memoryPoints(all), chart.Level{Name: "floor", Value: sweep.Floor.MissRatio})
	if byMemory == nil {
		section.Lead = "This sweep has one memory size. Give -m a list to see what more memory would buy."
	}
	section.Figures = halved(append(section.Figures, byMemory...))
	return section
}

func defaultsLevel(ranking []results.Setting) chart.Level {
	return chart.Level{Name: "defaults", Value: defaultsIn(ranking).MissRatio.Mean}
}

// factorPoints puts settings that differ only in -f, and in what ignored names, on one curve.
func factorPoints(settings []results.Setting, ignored ...string) (points []view.Point) {
	for _, s := range settings {
		if s.Factor > 0 {
			points = append(points, pointOf(s, s.Factor, flagset.Parse(s.Flags).Without("-f").Without(ignored...), "-f alone"))
		}
	}
	return points
}

func memoryPoints(settings []results.Setting) (points []view.Point) {
	for _, s := range settings {
		points = append(points, pointOf(s, float64(results.ConfigOf(s).MemoryBytes()), flagset.Parse(s.Flags).Without("-m"), "defaults"))
	}
	return points
}

func pointOf(s results.Setting, x float64, rest flagset.Set, plain string) view.Point {
	name := curveName(rest, plain)
	if rest.Value("--rebalancer", "") == results.MarginalHits {
		name += " (" + serveOnlyTag + ")"
	}
	return view.Point{Curve: name, X: x, Mean: s.MissRatio.Mean, Low: s.MissRatio.Min, High: s.MissRatio.Max, Reference: s.Defaults}
}

func rankingTable(title string, ranking []results.Setting) view.Table {
	table := view.Table{
		Title: title, TextColumns: 2, Caption: "Settings that tie share a rank. A point is 1% of all reads.",
		Head: []string{"Rank", "Setting", "Miss ratio", "Against defaults", "Over the seeds", "Evictions", "Wasted memory", "p99, modelled"},
	}
	for i, s := range ranking {
		if i >= maxRankedRows && !s.Defaults {
			continue
		}
		rank, change := strconv.Itoa(s.Rank), strings.Replace(fmt.Sprintf("%+.2f points", 100*s.Change), "-", "−", 1)
		if s.Tie {
			rank += "="
		}
		if s.Defaults {
			change = chart.NoValue
		}
		row := view.Row{Strong: s.Rank == 1, Cells: []string{
			rank, s.Label, phrase.Percent(s.MissRatio.Mean), change, spreadText(s.MissRatio),
			view.Count(s.Evictions), view.Size(s.WastedBytes), chart.Nanos.Format(float64(s.P99Nanos)),
		}}
		if s.ServeOnly {
			row.Tags = []string{serveOnlyTag}
		}
		table.Rows = append(table.Rows, row)
	}
	if len(ranking) > len(table.Rows) {
		table.Caption += fmt.Sprintf(" The last %d are left out.", len(ranking)-len(table.Rows))
	}
	return table
}
