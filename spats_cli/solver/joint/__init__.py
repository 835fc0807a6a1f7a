"""REML for several mixed models whose absorbed factors share random scores. Given the scores they are independent."""
