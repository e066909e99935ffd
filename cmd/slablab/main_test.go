package main

import (
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

var updateScripts = flag.Bool("update", false, "rewrite the files that scripts compare output with")

// scriptCommands holds the extra commands of scripts; test files add theirs in init.
var scriptCommands = map[string]func(ts *testscript.TestScript, negated bool, args []string){}

func TestMain(m *testing.M) {
	// Not one of testscript's commands, which would hide the real one on the path.
	if filepath.Base(os.Args[0]) == "memcached" {
		main()
	}
	testscript.Main(m, map[string]func(){"slablab": main})
}

// TestScripts runs testdata/script/*.txtar. They see $SLABLAB_SAMPLES as
// $SAMPLES, and can test for it with [samples].
func TestScripts(t *testing.T) {
	samples := os.Getenv("SLABLAB_SAMPLES")
	testscript.Run(t, testscript.Params{
		Dir:           "testdata/script",
		UpdateScripts: *updateScripts,
		Cmds:          scriptCommands,
		Setup: func(env *testscript.Env) error {
			env.Setenv("SAMPLES", samples)
			return nil
		},
		Condition: func(condition string) (bool, error) {
			if condition != "samples" {
				return false, os.ErrInvalid
			}
			// In CI a script that needs the samples runs, and so fails, without them.
			return samples != "" || os.Getenv("CI") == "true", nil
		},
	})
}
