"""Alignments, site patterns, trees and splits, with their readers and writers."""
