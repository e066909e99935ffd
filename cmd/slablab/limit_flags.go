package main

import (
	"fmt"
	"math"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/slablab/slablab/analysis"
)

// limitFlags bound how much of the machine a batch of replays takes.
type limitFlags struct {
	jobs   int
	budget string
}

func addLimitFlags(cmd *cobra.Command) *limitFlags {
	lf, flags := new(limitFlags), cmd.Flags()
	flags.IntVarP(&lf.jobs, "jobs", "j", 0, "runs at once (default: one for each core)")
	flags.StringVar(&lf.budget, "memory-budget", "", "hold runs back so as to stay within this `size`, such as 8GiB (default: half the available memory)")
	return lf
}

func (lf *limitFlags) read(options *analysis.BatchOptions) error {
	if options.Jobs = lf.jobs; lf.jobs < 0 {
		return fmt.Errorf("--jobs %d: give 1 or more", lf.jobs)
	}
	if lf.budget != "" {
		bytes, err := humanize.ParseBytes(lf.budget)
		if err != nil || bytes < 1<<20 || bytes > math.MaxInt64 {
			return fmt.Errorf("--memory-budget %q: give a size with its unit, such as 8GiB", lf.budget)
		}
		options.MemoryBudgetBytes = int64(bytes)
	}
	return nil
}
