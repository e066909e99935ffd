package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/slablab/slablab/analysis"
	"github.com/slablab/slablab/cmd/slablab/internal/display"
	"github.com/slablab/slablab/internal/remote/capture"
	"github.com/slablab/slablab/internal/remote/recording"
	"github.com/slablab/slablab/server"
)

func init() { commands = append(commands, newAdviseCommand) }

type adviseCommand struct {
	record    capture.Options
	from      addressList
	endpoint  *endpointFlags
	anonymize *anonymizeFlags
	limits    *limitFlags
	explain   *explainFlags
	showKeys  bool
	emulate   string
	out       string
	json      bool
}

func newAdviseCommand() *cobra.Command {
	a := new(adviseCommand)
	cmd := &cobra.Command{
		Use:   "advise --from HOST:PORT,... | FOLDER... | STATS... | SNAPSHOT [TRACE...]",
		Short: "Say why a server's reads miss, and what is worth doing about it",
		Long: `Advise lists a running server's items and records its requests for a while. It
replays them, checks that the replay misses as often as the server did, and
ranks the remedies: for the application, such as a longer TTL, and for the
server, such as more memory. It exits with 1 if the check fails.

It writes nothing to the server and stores no values. The recording is kept:
give its folder in place of --from to advise again, on any machine.

For a pool, give --from all its nodes, or give the folders that were recorded
on each host. Advise then also finds the clients' hash, says why the nodes
differ, and predicts losing a node, adding one and merging them.

It also reads the saved output of stats, stats slabs, stats items and stats
settings, from files or from - for a paste.`,
		Example: `  slablab advise --from 127.0.0.1:11211
  slablab advise --from cache1:11211 --duration 0
  slablab advise --from cache1:11211,cache2:11211,cache3:11211
  slablab advise stats.txt
  slablab advise slablab-results/advise-cache1-11211-20260301-120000`,
		RunE: a.run,
	}
	flags := cmd.Flags()
	flags.Var(&a.from, "from", fromUsage+"; for a pool, repeat it or separate the nodes by commas")
	a.endpoint = addConnectionFlags(cmd, "from")
	flags.DurationVar(&a.record.Duration, "duration", time.Minute, "how long to record; 0 advises from the contents alone")
	flags.StringVar((*string)(&a.record.Via), "via", "", "record by this `METHOD`, as in trace capture (default: packets if possible, otherwise watch)")
	flags.StringVar(&a.record.Interface, "interface", "", "with packets, listen on this network `INTERFACE`")
	flags.StringVar(&a.emulate, "emulate", "", "replay as this memcached `RELEASE`, such as 1.6.45 (default: the nearest to the server's)")
	flags.StringVar(&a.out, "out", "", "`folder` for the recording and the report (default: one in "+defaultResults+")")
	flags.BoolVar(&a.record.Force, "force", false, "replace an earlier recording or other results in --out")
	flags.BoolVar(&a.json, "json", false, "print one JSON object and no table")
	flags.BoolVar(&a.showKeys, "show-keys", false, "put the hot and the big keys in the report, which otherwise names only their families")
	a.explain = addExplainFlags(cmd)
	_ = flags.MarkHidden("explain") // advice always explains
	a.anonymize, a.limits = addAnonymizeFlags(cmd), addLimitFlags(cmd)
	_ = cmd.MarkFlagDirname("out") // it exists
	return cmd
}

func (a *adviseCommand) run(cmd *cobra.Command, paths []string) error {
	options := analysis.BatchOptions{Options: analysis.Options{Force: a.record.Force}}
	var err error
	options.Replay.Explain, err = a.explain.read()
	if err := errors.Join(err, a.check(cmd, paths), a.limits.read(&options)); err != nil {
		return err
	}
	bar := display.NewProgress(cmd.ErrOrStderr())
	defer bar.Clear()
	warn := warnOnce(cmd, bar)
	if len(paths) == 0 {
		a.record.Progress, a.record.Notify = bar.Set, bar.Say
		warnings, err := a.recordAll(cmd.Context())
		if warn(warnings); errors.Is(err, capture.ErrCutShort) && len(a.from) == 1 {
			warn([]string{err.Error()})
		} else if err != nil {
			return err
		}
		paths = []string{a.out}
		recording.Yield()
	}
	options.Command = slices.Concat([]string{"slablab", "advise"}, paths, givenWords(cmd, "emulate", "family"))
	options.Progress, options.Notify = bar.Set, bar.Say
	collectOften()
	if pool, err := recording.FindPool(paths); err != nil {
		return err
	} else if pool != nil {
		a.out = cmp.Or(a.out, pool.Folder)
		options.Out = a.outFolder(paths)
		return a.advisePool(cmd, pool, options, warn)
	}
	files, warnings, err := recording.Open(paths, cmd.InOrStdin())
	if warn(warnings); err != nil {
		return err
	}
	files.Emulate, a.out = a.emulate, cmp.Or(a.out, files.Folder)
	options.Out = a.outFolder(paths)
	advice, warnings, err := recording.Advise(cmd.Context(), files, options)
	if warn(warnings); err != nil {
		return a.sayHowToResume(err)
	}
	if a.showKeys {
		if err := (analysis.ReportOptions{ShowKeys: true}).WriteFile(filepath.Join(a.out, analysis.ReportFile), true, a.out); err != nil {
			return err
		}
	}
	return a.show(cmd, advice)
}

func (a *adviseCommand) recordAll(ctx context.Context) (warnings []string, err error) {
	if len(a.from) > 1 {
		return recording.RecordPool(ctx, a.outFolder(nil), a.from, a.record)
	}
	return recording.Record(ctx, a.outFolder(nil), a.record)
}

// sayHowToResume is for a Ctrl-C or a failure that came after the evidence was read.
func (a *adviseCommand) sayHowToResume(err error) error {
	switch {
	case a.record.Address == "" && (errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EROFS) || errors.Is(err, fs.ErrPermission)):
		return fmt.Errorf("%w\nIf the advice cannot be written there, name another folder with --out", err)
	case a.record.Address == "":
		return err
	case errors.Is(err, context.Canceled):
		return fmt.Errorf("the recording is kept; go on with: slablab advise %s", display.Plain(a.out))
	}
	return fmt.Errorf("%w\nThe recording is kept. Once that is mended, go on with: slablab advise %s", err, display.Plain(a.out))
}

func (a *adviseCommand) check(cmd *cobra.Command, paths []string) (err error) {
	if a.emulate != "" { // a mistake is better found before the recording than after it
		if _, err := server.ParseConfig("--emulate", a.emulate); err != nil {
			return err
		}
	}
	if len(a.from) > 0 { // the nodes of a pool share the other settings
		a.endpoint.address = a.from[0]
	}
	if a.record.Endpoint, err = a.endpoint.read(); err != nil {
		return err
	}
	live := a.record.Address != ""
	switch {
	case live == (len(paths) > 0):
		return errors.New("name a server with --from HOST:PORT, or else give its saved stats or the folder of an earlier advise")
	case a.record.Duration < 0:
		return fmt.Errorf("--duration %v: give a time such as 1m, or 0 for the contents alone", a.record.Duration)
	case !live && slices.ContainsFunc([]string{"duration", "via", "interface", "anonymize"}, cmd.Flags().Changed):
		return errors.New("--duration, --via, --interface and --anonymize say how to record, so they need --from")
	case live:
		a.record.Anonymize, err = a.anonymize.anonymization()
	}
	return err
}

// outFolder settles --out. Each recording and each paste gets a folder of its own.
func (a *adviseCommand) outFolder(paths []string) string {
	switch {
	case a.out != "":
	case paths == nil || slices.Contains(paths, recording.Stdin):
		name := "advise-" + cmp.Or(a.record.Address, "pasted")
		if len(a.from) > 1 {
			name += "-pool"
		}
		a.out = filepath.Join(defaultResults, recording.FolderName(name+time.Now().Format("-20060102-150405")))
	default:
		a.out = defaultFolder(slices.Concat([]string{"slablab", "advise"}, paths), paths)
	}
	return a.out
}

// warnOnce is for warnings that come both from a recording and from its files.
func warnOnce(cmd *cobra.Command, bar *display.Progress) func([]string) {
	given := map[string]bool{}
	return func(warnings []string) {
		bar.Clear()
		for _, warning := range warnings {
			if !given[warning] {
				given[warning] = true
				warnf(cmd, "%s", display.Plain(warning))
			}
		}
	}
}

func (a *adviseCommand) show(cmd *cobra.Command, advice *analysis.Advice) error {
	report := filepath.Join(a.out, analysis.ReportFile)
	if a.json {
		fmt.Fprintln(cmd.ErrOrStderr(), "report:", display.Plain(report))
	}
	err := show(cmd, a.json, advice, advice.Diagnoses, func(screen display.Screen) { screen.Advice(advice, report) })
	if err == nil && advice.Flags == nil {
		return errors.New("the advice is withheld")
	}
	return err
}
