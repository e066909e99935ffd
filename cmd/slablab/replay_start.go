package main

import (
	"github.com/slablab/slablab/analysis"
	"github.com/slablab/slablab/cmd/slablab/internal/display"
	"github.com/slablab/slablab/internal/advise"
)

// openStart reads the snapshot that --start-from names, and passes on its
// warnings. It returns nil without that flag.
func (pf *playFlags) openStart() (*analysis.StartFrom, error) {
	if !pf.cmd.Flags().Changed("start-from") {
		return nil, nil
	}
	from, warnings, err := advise.OpenStart(pf.startFrom)
	for _, warning := range warnings {
		warnf(pf.cmd, "%s: %s", display.Plain(pf.startFrom), display.Plain(warning))
	}
	return from, err
}
