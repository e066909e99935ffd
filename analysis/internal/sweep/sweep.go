// Package sweep ranks a grid of settings.
package sweep

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/slablab/slablab/analysis/internal/batch"
	"github.com/slablab/slablab/analysis/internal/diagnose"
	"github.com/slablab/slablab/analysis/internal/phrase"
	"github.com/slablab/slablab/analysis/internal/replay"
	"github.com/slablab/slablab/analysis/internal/results"
	"github.com/slablab/slablab/analysis/internal/slurm"
	"github.com/slablab/slablab/analysis/internal/store"
	"github.com/slablab/slablab/analysis/internal/tables"
	"github.com/slablab/slablab/server"
)

// closeCall is the most that real memcached's miss ratio has been seen to
// differ from itself. A smaller lead needs several seeds behind it.
const closeCall = 0.005

// Options describes a grid. Replay.Server is not used.
type Options struct {
	batch.BatchOptions
	// Flags are the server flags that every run has.
	Flags []string
	Axes  []Axis
	// Slurm, if not nil, runs the grid on a cluster that shares Out.
	Slurm *batch.Slurm
}

// Run replays the trace at every point of a grid, and with memcached's
// defaults and unlimited memory for comparison. Out receives sweep.json,
// sweep.arrow, report.html and each run's tables. Runs that Out already holds
// are not repeated, so an interrupted sweep resumes.
func Run(ctx context.Context, source replay.Source, options Options) (*results.Sweep, error) {
	if len(options.Seeds) == 0 {
		options.Seeds = []uint64{1}
	}
	points, err := expand(options.Flags, options.Axes, len(options.Seeds))
	if err != nil {
		return nil, err
	}
	if options.Slurm != nil {
		if err := slurm.Available(); err != nil {
			return nil, err
		}
	}
	b, err := batch.Open(ctx, source, options.BatchOptions, options.Slurm, store.SweepFile)
	if err != nil {
		return nil, err
	}
	defer b.Close()

	var configs []server.Config
	for _, p := range points {
		configs = append(configs, p.config, p.defaults)
	}
	floor, err := b.FloorRun(configs)
	if err != nil {
		return nil, err
	}
	jobs := []*batch.Run{floor}
	for _, config := range configs {
		jobs = append(jobs, b.KeptRuns(config)...)
	}
	if err := b.CheckOverwrite(func() bool { return extendsSweep(b.Out, jobs) }); err != nil {
		return nil, err
	}
	if err := b.Play(ctx, "replaying", jobs); err != nil {
		return nil, err
	}
	sweep := merge(b, points, floor)
	if err := store.WriteSweepTable(b.Stage.Path(tables.Sweep.File()), sweep); err != nil {
		return nil, err
	}
	return sweep, b.Commit(store.SweepFile, sweep)
}

// extendsSweep reports whether jobs hold every run of the sweep in dir, so that
// replacing it loses nothing.
func extendsSweep(dir string, jobs []*batch.Run) bool {
	earlier, err := store.ReadSweep(dir)
	if err != nil {
		return false
	}
	planned := map[string]bool{}
	for _, j := range jobs {
		planned[j.Dir] = true
	}
	return !slices.ContainsFunc(earlier.Runs, func(run results.SweepRun) bool { return !planned[run.Dir] })
}

// merge builds the result from finished jobs.
func merge(b *batch.Batch, points []point, floor *batch.Run) *results.Sweep {
	sweep := &results.Sweep{FormatVersion: store.FormatVersion, Trace: b.Trace, Command: b.Command, Floor: batch.FloorOf(floor)}
	groupOf, ranked := map[string]int{}, map[string]bool{}
	for _, p := range points {
		for _, j := range b.KeptRuns(p.config) {
			run := results.SweepRun{Summary: *j.Summary, Dir: j.Dir}
			run.Flags = append([]string{}, p.words...)
			sweep.Runs = append(sweep.Runs, run)
		}
		at, known := groupOf[results.KeyOf(p.defaults)]
		if !known {
			at = len(sweep.Groups)
			groupOf[results.KeyOf(p.defaults)] = at
			sweep.Groups = append(sweep.Groups, results.Group{MemoryBytes: p.config.MemoryBytes(), Release: p.config.Release()})
		}
		for _, config := range []server.Config{p.defaults, p.config} {
			if key := results.KeyOf(p.defaults) + "\n" + results.KeyOf(config); !ranked[key] {
				ranked[key] = true
				sweep.Groups[at].Ranking = append(sweep.Groups[at].Ranking, batch.SettingOf(b.KeptRuns(config), p.defaults))
			}
		}
	}
	slices.SortStableFunc(sweep.Groups, func(a, b results.Group) int { return cmp.Compare(a.MemoryBytes, b.MemoryBytes) })
	for i := range sweep.Groups {
		group := &sweep.Groups[i]
		numberRepeatedLabels(group.Ranking)
		results.Rank(group.Ranking)
		group.Recommendation = recommendIn(group)
	}
	sweep.Diagnoses = sweepDiagnoses(sweep.Groups)
	return sweep
}

// numberRepeatedLabels tells apart, by their order in the grid, lists of classes
// that are too long to show and equally long.
func numberRepeatedLabels(settings []results.Setting) {
	total, seen := map[string]int{}, map[string]int{}
	for _, s := range settings {
		total[s.Label]++
	}
	for i, s := range settings {
		if seen[s.Label]++; total[s.Label] > 1 {
			settings[i].Label += fmt.Sprintf(" #%d", seen[s.Label])
		}
	}
}

// contenders returns the defaults and the best setting that memcached has.
func contenders(g *results.Group) (defaults, best results.Setting) {
	return g.Ranking[slices.IndexFunc(g.Ranking, func(s results.Setting) bool { return s.Defaults })],
		g.Ranking[slices.IndexFunc(g.Ranking, func(s results.Setting) bool { return !s.ServeOnly })]
}

func recommendIn(g *results.Group) results.Recommendation {
	defaults, best := contenders(g)
	where := fmt.Sprintf("At -m %d on memcached %s", g.MemoryBytes/results.MiB, g.Release)
	if !results.Beats(best.MissRatio, defaults.MissRatio) {
		verdict := "nothing here beats the defaults"
		if len(g.Ranking) == 1 {
			verdict = "with the defaults"
		} else if g.Ranking[0].ServeOnly {
			verdict = "nothing here that memcached has beats the defaults"
		}
		return results.Recommend(results.ConfigOf(defaults), false, fmt.Sprintf("%s, %s: %s of reads miss.", where, verdict, phrase.Percent(defaults.MissRatio.Mean)))
	}
	sentence := fmt.Sprintf("%s, use %s: %s than with the defaults.", where, best.Label, phrase.Comparison(best.MissRatio.Mean, defaults.MissRatio.Mean))
	if at := slices.IndexFunc(g.Ranking, func(s results.Setting) bool {
		return s.Label != best.Label && !s.ServeOnly && !results.Beats(best.MissRatio, s.MissRatio)
	}); at >= 0 {
		sentence += fmt.Sprintf(" %s ties with it.", g.Ranking[at].Label)
	}
	return results.Recommend(results.ConfigOf(best), true, sentence)
}

// sweepDiagnoses picks the warnings that bear on the choice: those of each
// recommended setting, and any setting's gap in its classes. Each is given once.
func sweepDiagnoses(groups []results.Group) []results.Diagnosis {
	found, isClose := []results.Diagnosis{}, false
	seen := map[string]bool{}
	for _, g := range groups {
		chosen, best := contenders(&g)
		if g.Recommendation.BeatsDefaults {
			isClose = isClose || best.MissRatio.Seeds == 1 && -best.Change < closeCall
			chosen = best
		}
		for _, s := range g.Ranking {
			for _, d := range s.Diagnoses {
				key := d.Kind
				if d.Kind == diagnose.KindClassGap {
					key += s.Label
				}
				if d.Warning && !seen[key] && (d.Kind == diagnose.KindClassGap || s.Label == chosen.Label) {
					seen[key] = true
					d.Title += fmt.Sprintf(" (-m %d, %s)", g.MemoryBytes/results.MiB, strings.TrimSuffix(s.Label, " (defaults)"))
					found = append(found, d)
				}
			}
		}
	}
	if isClose {
		found = append(found, results.Diagnosis{
			Kind: diagnose.KindOneSeed, Title: "One seed cannot show the spread",
			Detail: "The lead over the defaults is under half a point, and timing alone can move a miss ratio that far.",
			Advice: "Add --seeds 3; with the same --out, the runs made so far are kept.",
		})
	}
	return found
}
