package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"
)

func init() {
	scriptCommands["expect"] = expectField
	scriptCommands["sametree"] = func(ts *testscript.TestScript, negated bool, args []string) {
		difference, err := treeDifference(ts.MkAbs(args[0]), ts.MkAbs(args[1]))
		if ts.Check(err); (difference != "") != negated {
			ts.Fatalf("%s and %s differ in %q", args[0], args[1], difference)
		}
	}
}

// expectField is the script command "expect A ==|<|> B". An operand is a literal
// or FILE:PATH, a field of a JSON file such as stdout:runs.0.digest. A path that
// ends in # is a list's length.
func expectField(ts *testscript.TestScript, negated bool, args []string) {
	a, b := operand(ts, args[0]), operand(ts, args[2])
	order := cmp.Compare(a, b)
	x, errA := strconv.ParseFloat(a, 64)
	y, errB := strconv.ParseFloat(b, 64)
	if errA == nil && errB == nil {
		order = cmp.Compare(x, y)
	} else if args[1] != "==" {
		ts.Fatalf("%q and %q are not both numbers", a, b)
	}
	if holds := args[1] == [...]string{"<", "==", ">"}[order+1]; holds == negated {
		ts.Fatalf("the values are %s and %s", a, b)
	}
}

func operand(ts *testscript.TestScript, text string) string {
	file, path, isField := strings.Cut(text, ":")
	if !isField {
		return text
	}
	var value any
	ts.Check(json.Unmarshal([]byte(ts.ReadFile(file)), &value))
	for step := range strings.SplitSeq(path, ".") {
		switch parent := value.(type) {
		case map[string]any:
			value = parent[step]
		case []any:
			if index, err := strconv.Atoi(step); step == "#" {
				value = len(parent)
			} else if value = nil; err == nil && index < len(parent) {
				value = parent[index]
			}
		default:
			value = nil
		}
	}
	if value == nil {
		ts.Fatalf("%s has no %s", file, path)
	}
	return fmt.Sprint(value)
}

// treeDifference names a file that the two folders do not have alike, if there is one.
func treeDifference(a, b string) (string, error) {
	trees := [2]map[string]string{{}, {}}
	for i, root := range []fs.FS{os.DirFS(a), os.DirFS(b)} {
		err := fs.WalkDir(root, ".", func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			content, err := fs.ReadFile(root, path)
			trees[i][path] = "file:" + string(content)
			return err
		})
		if err != nil {
			return "", err
		}
	}
	for _, path := range slices.Concat(slices.Sorted(maps.Keys(trees[0])), slices.Sorted(maps.Keys(trees[1]))) {
		if trees[0][path] != trees[1][path] {
			return path, nil
		}
	}
	return "", nil
}
