package main

import (
	"slices"

	"github.com/slablab/slablab/analysis"
	"github.com/slablab/slablab/cmd/slablab/internal/display"
	"github.com/slablab/slablab/internal/remote"
	"github.com/slablab/slablab/traces/snapshot"
)

// openStart reads the snapshot that --start-from names, and passes on its
// warnings. It returns nil without that flag.
func (pf *playFlags) openStart() (*analysis.StartFrom, error) {
	if !pf.cmd.Flags().Changed("start-from") {
		return nil, nil
	}
	file, err := snapshot.Open(pf.startFrom)
	if err != nil {
		return nil, err
	}
	config, notes, err := remote.SnapshotConfig(file)
	if err != nil {
		return nil, err
	}
	for _, warning := range slices.Concat(file.Header.Warnings, notes) {
		warnf(pf.cmd, "%s: %s", display.Plain(pf.startFrom), display.Plain(warning))
	}
	return &analysis.StartFrom{Path: pf.startFrom, File: file, Server: config}, nil
}
