package main

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const releasedFlags = "testdata/released/flags.txt"

var listFlags = flag.Bool("list-flags", false, "write "+releasedFlags+"; only at a release")

// flagFacts lists what can be typed, one fact a line, so that an addition only adds lines.
func flagFacts(cmd *cobra.Command) []string {
	path := cmd.CommandPath()
	facts := []string{path}
	describe := func(f *pflag.Flag) {
		fact := ""
		if f.NoOptDefVal == "" {
			fact = " VALUE"
		}
		if f.Shorthand != "" {
			facts = append(facts, path+" -"+f.Shorthand+fact)
		}
		// The long names of hidden flags were never shown to anyone.
		if f.Hidden && *listFlags {
			return
		}
		facts = append(facts, path+" --"+f.Name+fact)
		if f.Shorthand != "" {
			facts = append(facts, path+" --"+f.Name+" is -"+f.Shorthand)
		}
		if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, f.DefValue) {
			facts = append(facts, path+" --"+f.Name+" defaults to "+f.DefValue)
		}
	}
	cmd.InitDefaultHelpFlag()
	cmd.InitDefaultVersionFlag()
	cmd.LocalFlags().VisitAll(describe)
	cmd.InheritedFlags().VisitAll(describe)
	for _, child := range cmd.Commands() {
		facts = append(facts, flagFacts(child)...)
		for _, alias := range child.Aliases {
			facts = append(facts, path+" "+alias)
		}
	}
	return facts
}

func TestTheReleasedCommandsAndFlagsAreKept(t *testing.T) {
	root := newRootCommand()
	root.InitDefaultCompletionCmd()
	today := flagFacts(root)
	if *listFlags {
		if err := os.WriteFile(releasedFlags, []byte(strings.Join(today, "\n")+"\n"), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	listing, err := os.ReadFile(releasedFlags)
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(string(listing)) {
		if fact := strings.TrimSpace(line); !slices.Contains(today, fact) {
			t.Errorf("no longer true: %s", fact)
		}
	}
}
